import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { MemoryServer } from '../../shared/brokers/memory/server.ts';
import { MemoryStore } from '../../shared/state/memory/memory-store.ts';
import { coordinationConformance } from '../conformance/coordination.ts';
import { conformance } from '../conformance/index.ts';
import { storeConformance } from '../conformance/store.ts';
import { subject } from '../conformance/subject.ts';

const server = new MemoryServer(systemClock);
const store = new MemoryStore(systemClock);

conformance(subject('Memory', () => memoryServers(systemClock, server)));
storeConformance('memory', () => Promise.resolve(store));
coordinationConformance('memory', () => Promise.resolve(store));
