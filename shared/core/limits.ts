// What one process takes on. These guard its memory, so like that they are set by its environment. docs/limits.md lists them.
import { z } from 'zod';
import { ConfigError, DroverError, type Reject, tooLarge, Unavailable } from './errors.ts';
import { durationOption, formatSize, numberOption, sizeOption } from './options.ts';
import { count } from './values.ts';

/** No setting goes past these: the store keeps a byte for each part of a batch, and values are walked by recursion. */
export const [MOST_PARTS, DEEPEST] = [50_000_000, 500];

const schema = z.object({
  bodySize: sizeOption().default(128 * 1024 ** 2),
  headers: numberOption(1).default(900),
  headerSize: sizeOption().default(64 * 1024),
  nesting: numberOption(10, DEEPEST).default(200),
  groupSize: numberOption(1, MOST_PARTS).default(10_000_000),
  openGroups: numberOption(1).default(1_000_000),
  pendingRequests: numberOption(1).default(100_000),
  blockedTime: durationOption(1000).default(60_000),
});

type Limits = z.output<typeof schema>;

export const limits: Readonly<Limits> = schema.parse({});

export const variableOf = (name: keyof Limits): string =>
  `DROVER_MAX_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;

/** Throws, and changes nothing, if a variable is wrong. */
export function loadLimits(env: NodeJS.ProcessEnv = process.env): void {
  const names = Object.keys(schema.shape) as (keyof Limits)[];
  const given = names.map((name) => [name, env[variableOf(name)] || undefined]);
  const { data, error } = schema.safeParse(Object.fromEntries(given));
  const faults = error?.issues.map(
    ({ path, message }) => `${variableOf(path[0] as keyof Limits)} ${message}`,
  );
  if (faults) throw new ConfigError(faults.join('; '));
  Object.assign(limits, data);
}

const limitOf = (name: keyof Limits): string => `the limit of ${variableOf(name)}`;

export function bodyTooLarge(what = 'The body', advice = 'Split it'): Reject {
  return tooLarge(`${what} is over ${formatSize(limits.bodySize)}, ${limitOf('bodySize')}. ${advice}`);
}

export function tooDeep(what: string): Reject {
  return tooLarge(`${what} nested over ${limits.nesting} deep, ${limitOf('nesting')}`);
}

export function tooManyHeaders(): Reject {
  return tooLarge(`It has over ${count(limits.headers)} headers, ${limitOf('headers')}`);
}

export function headersTooLarge(): Reject {
  return tooLarge(`Its headers are over ${formatSize(limits.headerSize)}, ${limitOf('headerSize')}`);
}

export function groupTooLarge(): Reject {
  return tooLarge(`Its group would have over ${count(limits.groupSize)} parts, ${limitOf('groupSize')}`);
}

const CROWDED = 'DROVER_TOO_MANY';
const groupsOpen = (): string => `${count(limits.openGroups)} groups are open, ${limitOf('openGroups')}`;

/** It uses up an attempt, since groups whose keys have gone quiet may never make room. */
export const tooManyGroups = (): DroverError => new DroverError(CROWDED, groupsOpen());

/** Every batch ends, so room will come. */
export const tooManyBatches = (): Unavailable => new Unavailable(groupsOpen(), { code: CROWDED });

export function tooManyRequests(): Unavailable {
  const problem = `${count(limits.pendingRequests)} requests are waiting for replies, ${limitOf('pendingRequests')}`;
  return new Unavailable(problem, { code: CROWDED });
}
