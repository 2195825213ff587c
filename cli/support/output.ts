import { asBuffer, printable } from '../../shared/core/values.ts';

/** Resolves when stdout can take more. False if nobody reads it any longer. */
export function print(line: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(`${line}\n`, (error) => resolve(!error)));
}

/** One line that is safe for a terminal. Bytes are `{ "base64": ... }`, and a bigint is a string of its digits. */
export function toJsonLine(value: unknown): string {
  const text = JSON.stringify(value ?? null, function (this: Record<string, unknown>, key, each: unknown) {
    const original = this[key];
    if (original instanceof Uint8Array) return { base64: asBuffer(original).toString('base64') };
    return typeof each === 'bigint' ? each.toString() : each;
  });
  return printable(text);
}

/** A body for people: text as text, and anything else as JSON. */
export function toDisplay(body: unknown): string {
  return typeof body === 'string' ? printable(body) : toJsonLine(body);
}

/** For stderr: what the reader should know beside the result. */
export function note(texts: Iterable<string>): void {
  for (const text of texts) console.error(`Note: ${printable(text)}.`);
}
