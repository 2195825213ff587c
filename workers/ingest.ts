import { csv, route } from 'drover';
import { ORDER_COLUMNS } from '../topology/contracts.ts';
import { lines } from '../topology/queues.ts';

/** Turns each order file into a batch of lines. The file is streamed, so its size costs no memory. */
export const ingest = route('ingest')
  .from('file:{{inbox}}?include=*.csv')
  .unmarshal(csv({ columns: ORDER_COLUMNS, annotate: true }))
  .split(({ body }) => body, { batch: 'orders' })
  .setHeader('line', ({ body }) => body.$line)
  .to(lines);
