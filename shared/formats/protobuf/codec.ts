import { fileURLToPath } from 'node:url';
import protobufjs, { type ReflectionObject, type Type } from 'protobufjs';
import { ConfigError, invalid, messageOf } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { andThen } from '../../core/maybe-async.ts';
import { suggest } from '../../core/options.ts';
import { whole } from '../content.ts';
import { checkMessage } from './check.ts';

const AS_PLAIN_DATA = { longs: BigInt, enums: String, defaults: true, arrays: true, objects: true };

export function protobufCodec<Body extends object>(file: URL | string, typeName: string): Codec<Body, Body> {
  const type = loadType(file instanceof URL ? fileURLToPath(file) : file, typeName);
  const read = (bytes: Uint8Array): Body => {
    try {
      return type.toObject(type.decode(bytes), AS_PLAIN_DATA) as Body;
    } catch (cause) {
      throw invalid(`The body is not a valid ${typeName}: ${messageOf(cause)}`, cause);
    }
  };
  return {
    contentType: 'application/x-protobuf',
    encode(value) {
      const fault = checkMessage(type, value);
      if (fault) throw invalid(`The body does not fit ${typeName}: ${fault.replace(/^[. ]/, '')}`);
      return type.encode(type.fromObject(value)).finish();
    },
    decode: (content) => andThen(whole(content), read),
  };
}

function loadType(path: string, typeName: string): Type {
  let types: Type[];
  try {
    // The asynchronous load throws an unresolved type from a callback, where it cannot be caught.
    types = typesIn(protobufjs.loadSync(path).resolveAll());
  } catch (cause) {
    throw new ConfigError(`Cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
  const names = types.map(({ fullName }) => fullName.slice(1));
  const type = types[names.indexOf(typeName.replace(/^\./, ''))];
  if (!type) throw new ConfigError(`${path} has no message '${typeName}'. ${suggest(typeName, names)}`);
  return type;
}

function typesIn(node: ReflectionObject): Type[] {
  const nested = 'nestedArray' in node ? (node.nestedArray as ReflectionObject[]).flatMap(typesIn) : [];
  return node instanceof protobufjs.Type ? [node, ...nested] : nested;
}
