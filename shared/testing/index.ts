export { type TestFleet, testFleet, type TestFleetOptions } from './test-fleet.ts';
export type { VirtualClock } from './virtual-clock.ts';
