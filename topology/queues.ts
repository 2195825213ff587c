import { json, protobuf, queue, service } from 'drover';
import { OrderLine, type PricedLine, Product, ProductQuery, Summary } from './contracts.ts';

export const lines = queue('lines', json(OrderLine));

export const priced = queue(
  'priced',
  protobuf<PricedLine>(new URL('./orders.proto', import.meta.url), 'orders.PricedLine'),
);

export const products = service('products', { request: json(ProductQuery), reply: json(Product) });

export const reports = queue('reports', json(Summary));
