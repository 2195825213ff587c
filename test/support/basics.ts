import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { fleet, type Format, type AnyRoute } from 'drover';
import { testFleet } from 'drover/testing';
import { onTestFinished } from 'vitest';
import { freshId } from '../../shared/core/ids.ts';
import { Settings } from '../../shared/core/settings.ts';
import { jsonLogger } from '../../shared/worker/logger.ts';

export const unique = (): string => `t${freshId().slice(0, 10)}`;

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

export function tempFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'drover-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** The files that a user would see. */
export function filesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && !entry.name.startsWith('.'))
    .map(({ name }) => name)
    .sort();
}

export function recordingLog() {
  const lines: any[] = [];
  return { lines, log: jsonLogger('debug', { write: (line) => lines.push(JSON.parse(line)) }) };
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export const codecOf = async (format: Format<any, any>, overrides = {}) =>
  format.open(new Settings({ fleet: 'test', overrides }));

/** Starts routes in the test kit, and stops them after the test. */
export async function started(
  routes: AnyRoute[],
  settings: Record<string, string> = {},
  more: Partial<Parameters<typeof fleet>[0]> = {},
) {
  const t = testFleet(fleet({ name: 'test', routes, ...more }), {
    settings,
    broker: 'memory',
    hangAfter: 20,
    allowRetries: true,
  });
  // These tests look at their dead letters themselves.
  t.deadLetters();
  onTestFinished(() => t.stop());
  await t.start();
  return Object.assign(t, {
    /** Sends each body, and waits for the fleet to be idle. */
    async feed(queue: string, ...bodies: unknown[]) {
      for (const body of bodies) await t.send(queue, body);
      await t.idle();
    },
    /** Why each message of a queue was given up. */
    errors: async (queue: string) =>
      (await t.messages(`${queue}.dead`)).map(({ headers }) => headers.drover_error),
    ids: async (queue: string) => (await t.messages(queue)).map(({ id }) => id),
    bodies: async (queue: string): Promise<any[]> => (await t.messages(queue)).map(({ body }) => body),
  });
}

/** A callback that throws, the first `times` times that it is called. */
export function failing(error: unknown = new Error('It broke'), times = Infinity) {
  const callback = (): void => {
    if (++callback.calls <= times) throw error;
  };
  callback.calls = 0;
  return callback;
}

/** A callback that never ends. */
export const hang = () => new Promise<never>(() => undefined);

export function collectGarbage(): void {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
}
