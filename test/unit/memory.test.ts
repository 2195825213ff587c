import { MemoryBroker } from '../../shared/brokers/memory/memory-broker.ts';
import { MemoryServer } from '../../shared/brokers/memory/server.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { MemoryStore } from '../../shared/state/memory/memory-store.ts';
import { brokerConformance } from '../conformance/broker.ts';
import { deliveryConformance } from '../conformance/delivery.ts';
import { storeConformance } from '../conformance/store.ts';

const server = new MemoryServer(systemClock);
const store = new MemoryStore(systemClock);

brokerConformance('memory', () => Promise.resolve(new MemoryBroker(server)));
storeConformance('memory', () => Promise.resolve(store));
deliveryConformance('memory', () => memoryServers(systemClock));
