export type MaybePromise<T> = T | Promise<T>;

/** True for any thenable, since users' callbacks may return a query builder or a foreign promise. */
export function isPending<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | null | undefined)?.then === 'function';
}

/** Goes on at once if the value is there, so that synchronous work costs no promise. */
export function andThen<T, Next>(
  value: T | PromiseLike<T>,
  next: (value: T) => MaybePromise<Next>,
): MaybePromise<Next> {
  return isPending(value) ? Promise.resolve(value).then(next) : next(value);
}

/** For a caller who is owed a promise, when nothing had to wait. */
export const DONE: Promise<void> = Promise.resolve();

/** Turns what the task throws into a rejection, and still makes no promise for a success that did not wait. */
export function attempt<T>(task: () => MaybePromise<T>): MaybePromise<T> {
  try {
    return task();
  } catch (error) {
    return DONE.then(() => {
      throw error;
    });
  }
}

/** Runs `make` at the first call, and gives every call that same result. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => (made ??= { value: make() }).value;
}

/** A promise, with the means to settle it. */
export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((...settle) => ([resolve, reject] = settle));
  return { promise, resolve, reject };
}

/** Stops waiting, with the signal's reason, for work that does not heed the signal itself. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}
