import { basename } from 'node:path';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** Longest first. Begun late, one of these would run on alone after all the rest. */
const LONG = [
  'poison',
  'chaos',
  'outages',
  'crashes',
  'conformance',
  'operations',
  'demo',
  'links',
  'activemq',
  'processes',
  'redis-groups',
  'replicas',
  'cli',
  'package',
  'artemis',
  'deployment',
  'orders',
  'simulate',
];

function rankOf({ moduleId }: TestSpecification): number {
  const at = LONG.indexOf(basename(moduleId, '.test.ts'));
  return at < 0 ? LONG.length : at;
}

export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const groupOf = ({ project }: TestSpecification) => project.config.sequence.groupOrder;
    return (await super.sort(files)).sort(
      (a, b) =>
        groupOf(a) - groupOf(b) || a.project.name.localeCompare(b.project.name) || rankOf(a) - rankOf(b),
    );
  }
}
