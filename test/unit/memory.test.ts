import { afterAll } from 'vitest';
import { type Clock, systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { MemoryServer } from '../../shared/brokers/memory/server.ts';
import { MemoryStore } from '../../shared/state/memory/memory-store.ts';
import { coordinationConformance } from '../conformance/coordination.ts';
import { deskConformance } from '../conformance/desk.ts';
import { conformance } from '../conformance/index.ts';
import { storeConformance } from '../conformance/store.ts';
import { subject } from '../conformance/subject.ts';

// Messages are left waiting for minutes. A later test in this process would take those timers for a slow callback.
const cancels: (() => void)[] = [];
const clock: Clock = {
  now: Date.now,
  after: (...timer) => cancels[cancels.push(systemClock.after(...timer)) - 1]!,
};
afterAll(() => cancels.forEach((cancel) => cancel()));

const server = new MemoryServer(clock);
const store = new MemoryStore(systemClock);

conformance(subject('Memory', () => memoryServers(clock, server)));
storeConformance('memory', () => Promise.resolve(store));
coordinationConformance('memory', () => Promise.resolve(store));
deskConformance('memory', () => Promise.resolve(store));
