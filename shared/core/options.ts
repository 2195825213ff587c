import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { type Duration, toMilliseconds } from './duration.ts';
import { ConfigError } from './errors.ts';
import type { Placeholder, Settings } from './settings.ts';

// The kinds of option. Each also takes its value as text, from a URI or a setting.

export const durationOption = (least = 1) =>
  z.custom<Duration | Placeholder>().transform((value, context) => {
    const milliseconds = toMilliseconds(value);
    if (milliseconds !== undefined && milliseconds >= least) return milliseconds;
    context.addIssue(`must be a duration of ${least}ms or more, such as 250ms, 30s or 5m`);
    return z.NEVER;
  });

export const numberOption = (least: number, most = Number.MAX_SAFE_INTEGER, { whole = true } = {}) =>
  z.custom<number | Placeholder>().transform((value, context) => {
    const number = typeof value === 'string' && value.trim() ? Number(value) : value;
    const inRange = typeof number === 'number' && number >= least && number <= most;
    if (inRange && (!whole || Number.isInteger(number))) return number;
    const range = most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most}`;
    context.addIssue(`must be a ${whole ? 'whole ' : ''}number, ${range}`);
    return z.NEVER;
  });

const BYTES = { B: 1, KB: 1024, MB: 1024 ** 2, GB: 1024 ** 3 };

/** Bytes, or text such as `'10MB'`. A KB has 1,024. */
export type Size = number | `${number}${keyof typeof BYTES}`;

export const sizeOption = () =>
  z.custom<Size | Placeholder>().transform((value, context) => {
    const [, amount, unit = 'B'] = /^(\d+(?:\.\d+)?)([KMG]?B)?$/.exec(String(value)) ?? [];
    if (amount) return Math.round(Number(amount) * BYTES[unit as keyof typeof BYTES]);
    context.addIssue('must be a size, such as 500KB, 10MB or 2GB');
    return z.NEVER;
  });

export function formatSize(bytes: number): string {
  const [unit, size] = Object.entries(BYTES).findLast(([, each]) => bytes % each === 0) ?? ['B', 1];
  return `${bytes / size}${unit}`;
}

/** A list, or text with commas. */
export const listOption = () =>
  z.union([
    z.string().transform((text) => text.split(',').map((item) => item.trim())),
    z.array(z.string()).readonly(),
  ]);

export const callbackOption = <Signature>() =>
  z.custom<Signature>((value) => typeof value === 'function', 'must be a function');

export const booleanOption = () =>
  z.custom<boolean | Placeholder>().transform((value, context) => {
    if (['true', 'false'].includes(String(value))) return String(value) === 'true';
    context.addIssue('must be true or false');
    return z.NEVER;
  });

/** The known name that this may be a mistake for. */
export function nearestTo(name: string, known: readonly string[]): string | undefined {
  if (known.length === 0) return undefined;
  const nearest = closest(name, [...known]);
  return distance(name.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, name.length / 3)
    ? nearest
    : undefined;
}

/** The end of a message about an unknown name: the nearest known one, or else all of them. */
export function suggest(name: string, known: readonly string[]): string {
  if (known.length === 0) return 'There are none';
  const nearest = nearestTo(name, known);
  return nearest !== undefined ? `Did you mean '${nearest}'?` : `Choose from: ${known.join(', ')}`;
}

export function checkOptionNames(values: object, known: readonly string[], where: string): void {
  const odd = Object.keys(values).find((name) => !known.includes(name));
  if (odd !== undefined) throw new ConfigError(`${where} has no option '${odd}'. ${suggest(odd, known)}`);
}

/** Fills placeholders, checks the values and adds the defaults. `where` opens the error message. */
export function parseOptions<Schema extends z.ZodObject>(
  schema: Schema,
  values: object,
  where: string,
  settings?: Settings,
): z.output<Schema> {
  checkOptionNames(values, Object.keys(schema.shape), where);
  const filled = Object.entries(values).map(([name, value]: [string, unknown]) => [
    name,
    settings && typeof value === 'string' ? settings.fill(value) : value,
  ]);
  const result = schema.safeParse(Object.fromEntries(filled));
  if (result.success) return result.data;
  const faults = result.error.issues.map(
    ({ path, message }) =>
      `option '${path.join('.')}' ${message.replace(/^Invalid (option|input):/, 'is wrong:')}`,
  );
  throw new ConfigError(`${where}: ${faults.join('; ')}`);
}

/** Tests a whole name against a pattern in which `*` and `?` are wildcards. */
export function wildcard(pattern: string, flags = ''): RegExp {
  const source = pattern
    .replace(/[^\w*?]/g, '\\$&')
    .replaceAll('*', '.*')
    .replaceAll('?', '.');
  return new RegExp(`^${source}$`, `s${flags}`);
}

/** Names of fleets, stages, steps and batches end up in queue names, Redis keys and folder names. */
export function checkName(kind: string, name: string): string {
  if (typeof name === 'string' && /^[a-z0-9][\w.-]{0,62}$/i.test(name)) return name;
  throw new ConfigError(
    `${JSON.stringify(name)} cannot name a ${kind}. Use up to 63 letters, digits, '-', '_' and '.', starting with a letter or digit`,
  );
}
