import { fleet } from 'drover';
import { bill } from '../workers/bill.ts';
import { receive } from '../workers/receive.ts';
import { invoices } from './queues.ts';

export default fleet({
  name: 'starter',
  routes: [receive, bill],
  // Read by some program outside this fleet.
  external: [invoices],
});
