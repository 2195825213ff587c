import { route } from 'drover';
import { lineTotal } from '../topology/money.ts';
import { lines, priced, products } from '../topology/queues.ts';

/** Names and totals each line. One that fails its contract goes to `lines.dead`, and its batch is told. */
export const price = route('price')
  .from(lines, { concurrency: 200 })
  .retry({ attempts: 5, delay: '1s', backoff: 2 })
  .enrich(products, {
    cache: { by: ({ body }) => body.productID, keep: '{{cache:10s}}' },
    request: ({ body }) => ({ id: body.productID }),
    merge: ({ body: { orderID, productID, ...amounts } }, product) => ({
      orderId: orderID,
      productId: productID,
      productName: product.name,
      ...amounts,
    }),
  })
  .map(({ body }) => ({ ...body, total: lineTotal(body) }))
  .to(priced);
