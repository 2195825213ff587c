import { fileURLToPath } from 'node:url';
import protobufjs, { type Field, type ReflectionObject, type Type } from 'protobufjs';
import { ConfigError, messageOf } from '../../core/errors.ts';
import { suggest } from '../../core/options.ts';

/** The name may be empty if the file has one message. */
export function loadType(file: URL | string, typeName: string): Type {
  const path = file instanceof URL ? fileURLToPath(file) : file;
  let types: Type[];
  try {
    // The asynchronous load throws an unresolved type from a callback, where it cannot be caught.
    types = typesIn(protobufjs.loadSync(path).resolveAll());
  } catch (cause) {
    throw new ConfigError(`Cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
  const names = types.map(({ fullName }) => fullName.slice(1));
  const type = types[typeName === '' && types.length === 1 ? 0 : names.indexOf(typeName.replace(/^\./, ''))];
  if (type) return type;
  if (typeName === '') throw new ConfigError(`Name one message of ${path} with --type: ${names.join(', ')}`);
  throw new ConfigError(`${path} has no message '${typeName}'. ${suggest(typeName, names)}`);
}

function typesIn(node: ReflectionObject): Type[] {
  const nested = 'nestedArray' in node ? (node.nestedArray as ReflectionObject[]).flatMap(typesIn) : [];
  return node instanceof protobufjs.Type ? [node, ...nested] : nested;
}

/** A message's fields as JSON Schema, each with its number and type on the wire. One that holds itself stops there. */
export function schemaOfType(type: Type, within: readonly Type[] = []): Record<string, unknown> {
  const name = { type: 'object', title: type.fullName.slice(1) };
  if (within.includes(type)) return name;
  const properties = type.fieldsArray.map((field) => {
    const one = schemaOfField(field, [...within, type]);
    const many = field.map ? { type: 'object', additionalProperties: one } : { type: 'array', items: one };
    const wire = {
      'x-protobuf-number': field.id,
      'x-protobuf-type': field.resolvedType?.fullName.slice(1) ?? field.type,
    };
    return [field.name, { ...(field.map || field.repeated ? many : one), ...wire }] as const;
  });
  return { ...name, properties: Object.fromEntries(properties) };
}

function schemaOfField({ type, resolvedType }: Field, within: readonly Type[]): object {
  if (resolvedType instanceof protobufjs.Type) return schemaOfType(resolvedType, within);
  if (resolvedType) return { type: 'string', enum: Object.keys(resolvedType.values) };
  if (type === 'string' || type === 'bytes')
    return { type: 'string', ...(type === 'bytes' && { format: 'binary' }) };
  if (type === 'bool') return { type: 'boolean' };
  return { type: type === 'double' || type === 'float' ? 'number' : 'integer' };
}
