// What the manual's short examples take for granted.
import { type AnyRoute, type Fleet, json, queue, service, sql } from 'drover';
import type { TestFleet } from 'drover/testing';
import { z } from 'zod';

export { z };

export const Order = z.object({ number: z.string(), country: z.string(), status: z.string() });
export const OrderLine = z.object({ productID: z.string(), quantity: z.number() });
export const ProductQuery = z.object({ id: z.string() });
export const Product = z.object({ id: z.string(), name: z.string() });
export const Price = z.object({ cents: z.number() });
export const Reading = z.object({ celsius: z.number() });
export type Product = z.infer<typeof Product>;
export type Config = Record<string, string>;
export interface Report {
  readonly pages: string[];
}

export const orders = queue('orders', json(Order));
export const incoming = queue('incoming', json(Order));
export const lines = queue('lines', json(OrderLine));
export const priced = queue('priced', json(OrderLine.extend({ name: z.string(), total: z.number() })));
export const products = service('products', { request: json(ProductQuery), reply: json(Product) });
export const prices = service('prices', { reply: json(Price) });
export const alerts = queue('alerts');
export const api = queue('api');
export const events = queue('events');
export const jobs = queue('jobs');
export const paid = queue('paid');
export const payments = queue('payments');
export const reports = queue('reports');
export const shipments = queue('shipments');
export const users = queue('users');
export const database = sql('insert into orders values (${id})');
export const findCustomer = sql('select * from customers');

export declare const line: z.infer<typeof OrderLine>;
export declare const order: z.infer<typeof Order>;
export declare const cheapOrder: typeof order;
export declare const usualPrice: z.infer<typeof Price>;
export declare const routes: AnyRoute[];
export declare const myFleet: Fleet;
export declare const settings: Record<string, string>;
export declare const t: TestFleet;

export declare function lineTotal(of: typeof line): number;
export declare function makeReport(): Report;
export declare function callTheService(): Promise<void>;
export declare function charge(): Promise<void>;
export declare function find(id: unknown): Promise<typeof order>;
export declare function upload(rows: unknown[], token: string): Promise<void>;
export declare function openPool(url: string): Promise<{ end(): Promise<void> }>;
export declare function post(
  channel: string,
  text: unknown,
  emoji: string,
  signal: AbortSignal,
): Promise<void>;
export declare function listen(
  channel: string,
  listener: (event: { id: string; text: string; ack: () => void; nack: () => void }) => unknown,
): { close(): void };
export { parse, stringify } from 'yaml';
