import { ConfigError, Unavailable } from './errors.ts';
import type { Message } from './message.ts';

export type ErrorClass<Instance extends Error = Error> = abstract new (...args: never[]) => Instance;
export type ErrorTest<Instance = unknown> = (error: Instance, message: Message) => boolean;

/** Which errors a handler is for. With no classes it is for anything that is thrown. */
export interface ErrorMatch {
  readonly classes: readonly ErrorClass[];
  readonly when: ErrorTest | undefined;
}

/** A class, any of several, or a test. */
export type ErrorChoice = ErrorClass | readonly ErrorClass[] | ErrorTest;

/** The errors that a choice fits. */
export type ErrorOf<Choice> = Choice extends readonly (infer Each)[]
  ? ErrorOf<Each>
  : Choice extends ErrorClass<infer Instance>
    ? Instance
    : unknown;

const MOST_CAUSES = 20;
/** Further than any chain of subclasses goes. */
const ANYTHING = 1000;

const isErrorClass = (value: unknown): value is ErrorClass =>
  value === Error || (typeof value === 'function' && value.prototype instanceof Error);

export function toErrorMatch(step: string, choice: unknown, when: unknown): ErrorMatch {
  if (when !== undefined && typeof when !== 'function')
    throw new ConfigError(`${step}: when takes a function`);
  const narrower = when as ErrorTest | undefined;
  if (typeof choice === 'function' && !isErrorClass(choice)) {
    const test = choice as ErrorTest;
    return {
      classes: [],
      when: (error, message) => test(error, message) && (narrower?.(error, message) ?? true),
    };
  }
  const classes: unknown[] = [choice].flat();
  if (classes.length > 0 && classes.every(isErrorClass)) return { classes, when: narrower };
  throw new ConfigError(`${step} takes a class of errors, a list of them, or a test`);
}

/** The error and its causes, the deepest first. */
function chainOf(error: unknown): unknown[] {
  const chain = [error];
  while (chain[0] instanceof Error && chain[0].cause !== undefined && chain.length < MOST_CAUSES)
    chain.unshift(chain[0].cause);
  return chain;
}

/** How many steps of inheritance lie between the two. `Error` also stands for a thrown value that is not one. */
function distanceTo(wanted: ErrorClass, error: unknown): number {
  if (!(error instanceof wanted)) return wanted === Error ? ANYTHING : Infinity;
  let steps = 0;
  for (let at: unknown = Object.getPrototypeOf(error); at && at !== wanted.prototype; steps++)
    at = Object.getPrototypeOf(at);
  // Or a catch-all would be an exact match of any plain cause.
  return wanted === Error ? ANYTHING : steps;
}

export interface Caught {
  /** The error, or the cause of it that matched. */
  readonly error: unknown;
  /** Lower is nearer: by class, then by having a test, then by the depth of the cause. */
  readonly rank: number;
}

/** Undefined if neither the error nor any cause of it fits. An outage fits only a class of outages. */
export function matchError(
  { classes, when }: ErrorMatch,
  error: unknown,
  message: Message,
): Caught | undefined {
  const isOutage = (wanted: ErrorClass) => wanted === Unavailable || wanted.prototype instanceof Unavailable;
  if (error instanceof Unavailable && !classes.some((wanted) => isOutage(wanted) && error instanceof wanted))
    return undefined;
  const chain = chainOf(error);
  const fits = chain.map((each, position) => {
    const distance = classes.length > 0 ? Math.min(...classes.map((wanted) => distanceTo(wanted, each))) : 0;
    // A handler for anything is shown what was thrown, not its cause.
    const general = classes.length === 0 || distance === ANYTHING;
    const order = general ? MOST_CAUSES - (position + 1 - chain.length) : position;
    return { error: each, rank: (distance * 2 + (when ? 0 : 1)) * 2 * MOST_CAUSES + order };
  });
  return fits
    .filter(({ rank }) => rank < Infinity)
    .sort((first, second) => first.rank - second.rank)
    .find((caught) => when?.(caught.error, message) ?? true);
}
