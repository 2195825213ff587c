import type { AnyRoute } from 'drover';
import { onTestFinished } from 'vitest';
import { type ConsoleOptions, serveConsole } from '../../cli/console/server.ts';
import { operated } from '../support/operated.ts';

/** A fleet in memory, and its console on a free port. */
export async function consoleFor(routes: AnyRoute[], options: ConsoleOptions = {}) {
  const { rig, access } = await operated(routes);
  const served = await serveConsole(access, { port: 0, ...options });
  onTestFinished(() => served.close());
  return { rig, ...served };
}
