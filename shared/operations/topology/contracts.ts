import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import type { Format } from '../../core/format.ts';
import { isPlainObject } from '../../core/values.ts';

export type JsonSchema = Readonly<Record<string, unknown>>;

/** What a body must be on the wire. Undefined if the format does not say, or its schema has no JSON Schema. */
export async function schemaOf({ contract }: Format): Promise<JsonSchema | undefined> {
  if (!contract) return undefined;
  if ('file' in contract) {
    const { loadType, schemaOfType } = await import('../../formats/protobuf/types.ts');
    return schemaOfType(loadType(contract.file, contract.typeName));
  }
  const { jsonSchema } = contract.schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
  try {
    return jsonSchema?.input({ target: 'draft-07', libraryOptions: { unrepresentable: 'any' } });
  } catch {
    return undefined;
  }
}

/** How what one format writes may fail to be read by the other. It finds the plain differences, not all. */
export async function disagreement(written: Format, read: Format): Promise<string | undefined> {
  if (written === read || read.name === 'bytes' || written.name === 'bytes') return undefined;
  if (written.name !== read.name) return `it is written as ${written.name} and read as ${read.name}`;
  const [writer, reader] = [await schemaOf(written), await schemaOf(read)];
  return writer && reader && compare(writer, reader, 'the body');
}

const part = (value: unknown): JsonSchema => (isPlainObject(value) ? value : {});
const list = (value: unknown): unknown[] =>
  Array.isArray(value) ? value : value === undefined ? [] : [value];

function compare(writer: JsonSchema, reader: JsonSchema, path: string): string | undefined {
  const [written, read] = [typesOf(writer), typesOf(reader)];
  const fits = (type: unknown) => read.includes(type) || (type === 'integer' && read.includes('number'));
  if (written.length > 0 && read.length > 0 && !written.every(fits))
    return `${path} is written as ${written.join(' or ')} and read as ${read.join(' or ')}`;
  const unknown = reader.enum
    ? list(writer.enum).find((value) => !list(reader.enum).includes(value))
    : undefined;
  if (unknown !== undefined)
    return `${path} may be ${JSON.stringify(unknown)}, which the reader does not know`;
  if (writer.items && reader.items) return compare(part(writer.items), part(reader.items), `${path}[]`);
  if (!writer.properties || !reader.properties) return undefined;

  const fields = Object.entries(part(writer.properties));
  const inner = (name: unknown) => (path === 'the body' ? String(name) : `${path}.${String(name)}`);
  const absent = list(reader.required).find((name) => !list(writer.required).includes(name));
  if (absent !== undefined) return `the reader needs ${inner(absent)}, which the writer may leave out`;
  for (const [name, field] of fields) {
    // Protobuf knows a field by its number, and JSON by its name.
    const number = part(field)['x-protobuf-number'];
    const [, other] =
      Object.entries(part(reader.properties)).find(([each, value]) =>
        number ? part(value)['x-protobuf-number'] === number : each === name,
      ) ?? [];
    if (!other && reader.additionalProperties === false) return `the reader refuses ${inner(name)}`;
    const found = other ? compare(part(field), part(other), inner(name)) : undefined;
    if (found) return found;
  }
  return undefined;
}

/** Empty if any type may do. */
function typesOf(schema: JsonSchema): unknown[] {
  const choices = list(schema.anyOf ?? schema.oneOf).map((choice) => typesOf(part(choice)));
  return choices.some(({ length }) => length === 0)
    ? []
    : [...new Set([...list(schema.type), ...choices.flat()])];
}
