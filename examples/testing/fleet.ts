// The fleet that the examples in this folder test.
import { type Callback, fleet, json, queue, route, service } from 'drover';
import { z } from 'zod';

const Order = z.object({ id: z.number(), customer: z.string(), amount: z.number() });
export type Order = z.infer<typeof Order>;

export const orders = queue('orders', json(Order));
export const invoices = queue('invoices', json<{ order: number; total: number }>());
export const customers = service('customers', {
  request: json<string>(),
  reply: json<{ country: string }>(),
});

export const addFee: Callback<Order, Order> = ({ body, headers }, { settings }) => ({
  ...body,
  amount: body.amount + (headers.express ? Number(settings.get('fee', '5')) : 0),
});

export const invoice = route('invoice')
  .from(orders)
  .retry({ attempts: 3, delay: '1m' })
  .validate('${body.amount} > 0', 'Order ${body.id} has no amount')
  .map(addFee)
  .id('fee')
  .enrich(customers, {
    request: ({ body }) => body.customer,
    merge: ({ body }, { country }) => ({ ...body, country }),
  })
  .setProperty('order', '${body.id}')
  .loadBalance<unknown, { total: number }, true>(['queue:tax.a', 'queue:tax.b'], {
    request: true,
    failover: true,
  })
  .map(({ body, properties }) => ({ order: Number(properties.order), total: body.total }))
  .log('Invoiced order ${body.order}')
  .to(invoices)
  .onError(Error, (b) => b.log('Cannot invoice: ${exception.message}', { level: 'error' }));

const customer = route('customer')
  .from(customers)
  .map(() => ({ country: 'FR' }));

const tax = (name: string) =>
  route(name)
    .from<Order>(`queue:${name}`)
    .map(({ body }) => ({ total: body.amount * 1.25 }));

export default fleet({ name: 'billing', routes: [invoice, customer, tax('tax.a'), tax('tax.b')] });

export const order = (id: number, amount = 100): Order => ({ id, customer: 'c1', amount });
