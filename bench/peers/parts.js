// The work of a batch, for Drover and BullMQ alike.
export function* linesOf(size) {
  for (let number = 0; number < size; number++) yield { number, product: `P-${number % 77}`, price: 14, quantity: 12 };
}

export const priced = (line) => ({ ...line, total: line.price * line.quantity });

let batches = 0;

/** Checks that every line is there once, and priced. */
export async function gathered(lines) {
  let [count, numbers, total] = [0, 0, 0];
  for await (const line of lines) [count, numbers, total] = [count + 1, numbers + line.number, total + line.total];
  if (numbers !== (count * (count - 1)) / 2 || total !== count * 168) throw new Error('The batch is not whole');
  console.log(`gathered:${++batches} ${count}`);
}
