import { fleet, route, startFleet } from 'drover';
import { passes, tenSteps } from './fleet.ts';

const called = tenSteps(route('called').from<number>('direct:steps'));
const running = await startFleet(fleet({ name: 'bench', routes: [called] }), {
  broker: 'memory',
  metrics: true,
});
await passes((number) => running.send('direct:steps', number));
await running.stop();
