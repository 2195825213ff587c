import type { Format } from '../../core/format.ts';

/**
 * One message type of a .proto file. Fields are in camelCase, enums are their names, and 64-bit integers are
 * bigints. A value that its field cannot hold exactly is rejected, never rounded; keep decimals in strings.
 */
export function protobuf<Body extends object = Record<string, unknown>>(
  file: URL | string,
  typeName: string,
): Format<Body, Body> {
  return {
    name: 'protobuf',
    contract: { file, typeName },
    open: async () => (await import('./codec.ts')).protobufCodec<Body>(file, typeName),
  };
}
