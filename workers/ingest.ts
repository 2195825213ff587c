import { csv, route } from 'drover';
import { ORDER_COLUMNS } from '../topology/contracts.ts';
import { lines } from '../topology/queues.ts';

const orderFile = csv({
  columns: ORDER_COLUMNS,
  numbers: ['unitPrice', 'quantity', 'discount'],
  decimal: '{{decimal:auto}}',
  charset: '{{charset:auto}}',
  annotate: true,
});

/** Turns each order file into a batch of lines. The file is streamed, so its size costs no memory. */
export const ingest = route('ingest')
  .from('file:{{inbox}}?include=*.csv')
  .unmarshal(orderFile)
  .split(({ body }) => body, { batch: 'orders' })
  .setHeader('line', ({ body }) => body.$line)
  .to(lines);
