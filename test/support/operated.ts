import type { AnyRoute } from 'drover';
import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { createRig } from './rig.ts';

/** A fleet that runs in memory and in real time, with what the operations need. */
export async function operated(routes: AnyRoute[]) {
  const rig = await createRig(memoryServers(systemClock));
  const worker = await rig.start(routes);
  return { rig, worker, access: worker.environment };
}
