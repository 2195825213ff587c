import { z } from 'zod';
import type { Decimal } from './money.ts';

const ROW = {
  orderID: z.string(),
  productID: z.string(),
  unitPrice: z.string(),
  quantity: z.string(),
  discount: z.string(),
};

export const ORDER_COLUMNS = z.object(ROW).keyof().options;

const id = z.string().trim().min(1, 'is empty');
const matching = (pattern: RegExp, rule: string) => z.string().trim().regex(pattern, `must be ${rule}`);

/** One row of an order file, as it was typed. */
export const OrderLine = z
  .object({ ...ROW, $fault: z.string().optional() })
  // The fields of a malformed row may be in the wrong columns, so that is all there is to say of it.
  .refine(({ $fault }) => $fault === undefined, {
    error: ({ input }) => (input as { $fault: string }).$fault,
  })
  .pipe(
    z.object({
      orderID: id,
      productID: id,
      unitPrice: matching(/^(\d{1,20}(\.\d{1,20})?|\.\d{1,20})$/, 'a number such as 12.50, and not negative'),
      quantity: matching(/^(?!0+(\.|$))\d{1,18}(\.0+)?$/, 'a whole number above 0').transform((text) =>
        BigInt(text.replace(/\..*/, '')),
      ),
      discount: matching(/^(0|0?\.\d{1,20}|1(\.0+)?)$/, 'a fraction from 0 to 1, such as 0.15'),
    }),
  );

export const ProductQuery = z.object({ id: z.string() });
export const Product = z.object({ id: z.string(), name: z.string() });

/** `orders.PricedLine` in orders.proto. */
export interface PricedLine {
  orderId: string;
  productId: string;
  productName: string;
  unitPrice: Decimal;
  quantity: bigint;
  discount: Decimal;
  total: Decimal;
}

export const Summary = z.object({ lines: z.int(), priced: z.int(), rejected: z.int(), total: z.string() });
export type Summary = z.infer<typeof Summary>;
