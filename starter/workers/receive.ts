import { HttpResponse, httpServer, json, route } from 'drover';
import { Order, orders } from '../topology/queues.ts';

/** Answers 202 once the broker has the order, and 400 for one that does not fit its schema. */
export const receive = route('receive')
  .from(httpServer('http://:{{port:8080}}/orders', { method: 'POST', request: json(Order) }))
  .to(orders)
  .map(() => new HttpResponse({ status: 202 }));
