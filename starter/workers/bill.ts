import { route } from 'drover';
import { invoices, orders } from '../topology/queues.ts';

/** Makes one invoice of a customer's orders, when there are three or no more have come for a while. */
export const bill = route('bill')
  .from(orders)
  .aggregate({ by: ({ body }) => body.customer, size: 3, idle: '{{quiet:5s}}' })
  .map(({ body, headers }) => ({
    customer: headers.drover_group_key as string,
    orders: body.length,
    cents: body.reduce((sum, order) => sum + order.cents, 0),
  }))
  .to(invoices)
  .log('Billed ${body.customer} ${body.cents} cents');
