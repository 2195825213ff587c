import Big from 'big.js';

/** An amount is a string of decimal digits all the way, so that it is never rounded. */
export type Decimal = string;

export function lineTotal(line: { unitPrice: Decimal; quantity: bigint; discount: Decimal }): Decimal {
  return Big(line.unitPrice).times(line.quantity.toString()).times(Big(1).minus(line.discount)).toFixed();
}

export function add(first: Decimal, second: Decimal): Decimal {
  return Big(first).plus(second).toFixed();
}
