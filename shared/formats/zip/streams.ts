import { invalid } from '../../core/errors.ts';

/** What `fill` writes. Its failure ends the stream with that error, so that half is never taken for the whole. */
export async function* writtenBy(
  fill: (writable: WritableStream<Uint8Array>) => Promise<unknown>,
): AsyncGenerator<Uint8Array> {
  let output: TransformStreamDefaultController<Uint8Array> | undefined;
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
    start: (controller) => void (output = controller),
  });
  const filling = fill(writable);
  filling.catch((error: unknown) => output?.error(error));
  yield* readable;
  await filling;
}

export function checkEntryName(name: unknown): string {
  const safe =
    typeof name === 'string' &&
    !/[\\\0]|^[a-z]:/i.test(name) &&
    name.split('/').every((part) => part && part !== '..');
  if (safe) return name;
  throw invalid(`${JSON.stringify(name)} cannot name a zip entry: it must be a path inside the archive`);
}
