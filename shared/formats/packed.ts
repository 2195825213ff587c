import type { Codec } from '../core/format.ts';
import { andThen } from '../core/maybe-async.ts';
import { pack, unpack } from '../core/packing.ts';
import { decodeText, whole } from './content.ts';
import { parseJson } from './json.ts';

/** For a body that only Drover reads again, so that it comes back with its types. */
export const packedCodec: Codec = {
  contentType: 'application/vnd.drover+json',
  encode: (value) => Buffer.from(pack(value)),
  decode: (content) => andThen(whole(content), (bytes) => unpack(decodeText(bytes), parseJson)),
};
