import protobufjs, { type Field, type Type } from 'protobufjs';
import { isPlainObject, kindOf } from '../../core/values.ts';

// protobufjs coerces what it is given: 1.5 becomes 1, and 2^63 turns negative. These checks come first.
// Each returns the path to the first fault and what is wrong there.

type Fault = string | undefined;

const INTEGERS = /^(u?int|sint|s?fixed)(32|64)$/;

function checkInteger(type: string, value: unknown): Fault {
  const bits = type.endsWith('64') ? 64 : 32;
  const digits = bits === 64 && typeof value === 'string' && /^-?\d{1,20}$/.test(value);
  if (!Number.isSafeInteger(value) && typeof value !== 'bigint' && !digits) {
    return ` must be a whole number${bits === 64 ? ', and a bigint if it is over 2^53' : ''}`;
  }
  const exact = BigInt(value as bigint | number | string);
  const stored = /^(uint|fixed)/.test(type) ? BigInt.asUintN(bits, exact) : BigInt.asIntN(bits, exact);
  return stored === exact ? undefined : ` is out of range for ${type}`;
}

function checkValue({ type, resolvedType }: Field, value: unknown): Fault {
  if (resolvedType instanceof protobufjs.Type) return checkMessage(resolvedType, value);
  if (resolvedType) {
    const known =
      typeof value === 'string' ? Object.hasOwn(resolvedType.values, value) : Number.isInteger(value);
    return known ? undefined : ` must be one of ${Object.keys(resolvedType.values).join(', ')}`;
  }
  if (INTEGERS.test(type)) return checkInteger(type, value);
  // JSON carries bytes as base64.
  if (type === 'bytes' && value instanceof Uint8Array) return undefined;
  if (type === 'bytes')
    return typeof value === 'string' && /^[A-Za-z0-9+/]*={0,2}$/.test(value) ? undefined : ' must be bytes';
  const expected = type === 'string' ? 'string' : type === 'bool' ? 'boolean' : 'number';
  return typeof value === expected ? undefined : ` must be a ${expected}, not ${kindOf(value)}`;
}

function checkField(field: Field, value: unknown): Fault {
  if (value === undefined || value === null) return field.required ? ' is required' : undefined;
  if (!field.repeated && !field.map) return checkValue(field, value);
  if (field.map ? !isPlainObject(value) : !Array.isArray(value))
    return ` must be an ${field.map ? 'object' : 'array'}`;
  for (const [key, item] of Object.entries(value)) {
    const fault = checkValue(field, item);
    if (fault) return `[${field.map ? '...' : key}]${fault}`;
  }
  return undefined;
}

/** Keys that the type does not have are ignored, as they are by TypeScript's own check. */
export function checkMessage(type: Type, value: unknown): Fault {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    return ` must be an object, not ${kindOf(value)}`;
  const fields = value as Record<string, unknown>;
  for (const field of type.fieldsArray) {
    const fault = checkField(field, fields[field.name]);
    if (fault) return `.${field.name}${fault}`;
  }
  const crowded = type.oneofsArray.find(
    ({ oneof }) => oneof.filter((name) => (fields[name] ?? null) !== null).length > 1,
  );
  return crowded && `.${crowded.name} takes only one of ${crowded.oneof.join(', ')}`;
}
