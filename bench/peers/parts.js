// The work of a batch, for Drover and BullMQ alike.
export function* linesOf(size) {
  for (let number = 0; number < size; number++)
    yield { number, product: `P-${number % 77}`, price: 14, quantity: 12 };
}

export const priced = (line) => ({ ...line, total: line.price * line.quantity });

let batches = 0;

/** Checks that every line is there once, and priced. */
export async function gathered(lines, bodyOf = (line) => line) {
  const seen = new Uint8Array(lines.length);
  for await (const line of lines) {
    const { number, total } = bodyOf(line);
    if (total !== 168 || seen[number]++ !== 0) throw new Error(`Line ${number} is wrong, or is there twice`);
  }
  if (seen.includes(0)) throw new Error('A line is missing');
  console.log(`gathered:${++batches} ${seen.length}`);
}
