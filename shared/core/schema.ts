import type { StandardSchemaV1 } from '@standard-schema/spec';
import { invalid } from './errors.ts';
import { andThen, type MaybePromise } from './maybe-async.ts';

const MOST_ISSUES = 5;

export const isSchema = (value: unknown): value is StandardSchemaV1 => '~standard' in Object(value);

export function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  const shown = issues.slice(0, MOST_ISSUES).map(({ path = [], message }) => {
    const field = path
      .map((segment) => String(typeof segment === 'object' ? segment.key : segment))
      .join('.');
    return field ? `${field}: ${message}` : message;
  });
  const more = issues.length - shown.length;
  return shown.join('; ') + (more > 0 ? `; and ${more} more` : '');
}

function valueOf(result: StandardSchemaV1.Result<unknown>): unknown {
  if (result.issues) throw invalid(describeIssues(result.issues));
  return result.value;
}

/** Makes the check that gives the schema's output, and rejects a value that does not fit. */
export function checkerOf(schema: StandardSchemaV1): (value: unknown) => MaybePromise<unknown> {
  const standard = schema['~standard'];
  return (value) => andThen(standard.validate(value), valueOf);
}
