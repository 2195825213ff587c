import { csv, file, route, type StreamedBatch, zip } from 'drover';
import type { PricedLine, Summary } from '../topology/contracts.ts';
import { add } from '../topology/money.ts';
import { priced, reports } from '../topology/queues.ts';

type Orders = StreamedBatch<PricedLine>;

const pricedCsv = csv({
  columns: ['orderID', 'productID', 'productName', 'unitPrice', 'quantity', 'discount', 'total'],
});
const rejectsCsv = csv({ columns: ['line', 'reason'] });

/** A batch is written once, however often it is emitted. Another batch of the same name gets a number. */
const archives = file('{{out}}', zip({ password: '{{password}}' }), {
  name: ({ headers }) => headers.archive as string,
});

/** Writes each batch as one encrypted archive, and reports its summary. Its lines are streamed from Redis. */
export const archive = route('archive')
  .from(priced)
  .gather('orders', { idle: '5m', stream: true })
  .setHeader('archive', ({ body, headers }) => archiveName(headers.drover_file_name as string, body))
  .map(async ({ body: orders }) => ({ orders, summary: await summarise(orders) }))
  .enrich(archives, {
    request: ({ body: { orders, summary } }) => [
      { name: 'priced.csv', body: pricedRows(orders), format: pricedCsv },
      { name: 'rejects.csv', body: rejectedRows(orders), format: rejectsCsv },
      { name: 'summary.json', body: summary },
    ],
    merge: ({ body: { summary } }, written) => ({ summary, written }),
  })
  .setHeader('archive', ({ body }) => body.written.name)
  .map(({ body }) => body.summary)
  .to(reports);

/** An archive that holds only some of a file never has the plain name. */
function archiveName(fileName: string, { supplementary, completedBy }: Orders): string {
  const note = supplementary ? '.supplement' : completedBy === 'batch' ? '' : '.incomplete';
  return `${fileName.replace(/\.csv$/i, '')}${note}.zip`;
}

/** The first archive has already listed what a supplement still lacks. */
const lostLines = ({ supplementary, missing }: Orders) => (supplementary ? [] : missing);

async function summarise(orders: Orders): Promise<Summary> {
  let total = '0';
  for await (const { body } of orders.parts) total = add(total, body.total);
  const rejected = orders.failed.length + lostLines(orders).length;
  return { lines: orders.parts.length + rejected, priced: orders.parts.length, rejected, total };
}

async function* pricedRows({ parts }: Orders) {
  for await (const { body } of parts) yield { ...body, orderID: body.orderId, productID: body.productId };
}

async function* rejectedRows(orders: Orders) {
  for await (const { headers, error } of orders.failed) yield { line: headers.line, reason: error };
  for (const index of lostLines(orders))
    yield { line: undefined, reason: `Row ${index + 1} after the header never arrived` };
}
