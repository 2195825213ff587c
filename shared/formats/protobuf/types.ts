import { fileURLToPath } from 'node:url';
import protobufjs, { type Field, type ReflectionObject, type Type } from 'protobufjs';
import { ConfigError, invalid, messageOf } from '../../core/errors.ts';
import { suggest } from '../../core/options.ts';
import { isPlainObject } from '../../core/values.ts';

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

/** Takes a field by its name in the .proto file too, and rejects one that the type lacks. */
export function withKnownFields(type: Type, value: unknown): unknown {
  if (!isPlainObject(value)) return value;
  const entries = Object.entries(value).map(([given, item]) => {
    const field = type.fieldsArray.find(
      ({ name }) => name === given || name === protobufjs.util.jsonName(given),
    );
    if (!field)
      throw invalid(`${type.name} has no field '${given}'. ${suggest(given, Object.keys(type.fields))}`);
    const { name, resolvedType, map } = field;
    const inner = (each: unknown) =>
      resolvedType instanceof protobufjs.Type ? withKnownFields(resolvedType, each) : each;
    if (map && isPlainObject(item))
      return [name, Object.fromEntries(Object.entries(item).map(([key, each]) => [key, inner(each)]))];
    return [name, Array.isArray(item) ? item.map(inner) : inner(item)];
  });
  return Object.fromEntries(entries);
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
