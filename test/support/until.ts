import { setTimeout as pause } from 'node:timers/promises';

type Truthy<T> = Exclude<T, false | null | undefined>;

/** Resolves to the first truthy result. The time limit only bounds a failure. */
export async function until<T>(
  check: () => T | Promise<T>,
  what = String(check),
  limit = 90_000,
): Promise<Truthy<T>> {
  const deadline = Date.now() + limit;
  for (let wait = 2; ; wait = Math.min(wait * 2, 50)) {
    const result = await check();
    if (result) return result as Truthy<T>;
    if (Date.now() > deadline) throw new Error(`Still waiting for: ${what}`);
    await pause(wait);
  }
}

/** A promise that the test resolves, to hold a handler open. */
export function latch() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}
