import { invalid, messageOf } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { andThen } from '../../core/maybe-async.ts';
import { whole } from '../content.ts';
import { checkMessage } from './check.ts';
import { loadType, withKnownFields } from './types.ts';

const AS_PLAIN_DATA = { longs: BigInt, enums: String, defaults: true, arrays: true, objects: true };

export function protobufCodec<Body extends object>(file: URL | string, typeName: string): Codec<Body, Body> {
  const type = loadType(file, typeName);
  const read = (bytes: Uint8Array): Body => {
    try {
      return type.toObject(type.decode(bytes), AS_PLAIN_DATA) as Body;
    } catch (cause) {
      throw invalid(`The body is not a valid ${typeName || type.name}: ${messageOf(cause)}`, cause);
    }
  };
  return {
    contentType: 'application/x-protobuf',
    fromOperator: (json) => withKnownFields(type, json),
    encode(value) {
      const fault = checkMessage(type, value);
      if (fault)
        throw invalid(`The body does not fit ${typeName || type.name}: ${fault.replace(/^[. ]/, '')}`);
      return type.encode(type.fromObject(value)).finish();
    },
    decode: (content) => andThen(whole(content), read),
  };
}
