import { json, protobuf, queue, service } from 'drover';
import { OrderLine, type PricedLine, Product, ProductQuery, Summary } from './contracts.ts';

export const lines = queue('lines', json(OrderLine));

export const priced = queue(
  'priced',
  protobuf<PricedLine>(new URL('./orders.proto', import.meta.url), 'orders.PricedLine'),
);

/** A lost request is asked again by its caller, so this queue need not be replicated. */
export const products = service('products', {
  request: json(ProductQuery),
  reply: json(Product),
  type: 'classic',
});

export const reports = queue('reports', json(Summary));
