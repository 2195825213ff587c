import { json, queue } from 'drover';
import { z } from 'zod';

export const Order = z.object({ customer: z.string().min(1), cents: z.number().int().positive() });
export const Invoice = z.object({ customer: z.string(), orders: z.number(), cents: z.number() });

export const orders = queue('orders', json(Order));
export const invoices = queue('invoices', json(Invoice));
