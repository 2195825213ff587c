// The latest medians of each contest, kept for the chart.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../../test/support/cli.ts';

export interface Result {
  readonly title: string;
  readonly unit: string;
  readonly values: readonly (readonly [entrant: string, value: number])[];
}

const FILE = join(ROOT, 'out/bench.json');

export const savedResults = (): Record<string, Result | undefined> =>
  existsSync(FILE) ? (JSON.parse(readFileSync(FILE, 'utf8')) as Record<string, Result>) : {};

export function saveResult(result: Result): void {
  mkdirSync(dirname(FILE), { recursive: true });
  writeFileSync(FILE, JSON.stringify({ ...savedResults(), [result.title]: result }));
}
