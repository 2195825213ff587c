// What stands between `${` and `}`.
import { posix } from 'node:path';
import type { Context } from '../core/context.ts';
import { toMilliseconds } from '../core/duration.ts';
import { codeOf, messageOf } from '../core/errors.ts';
import { HEADER } from '../core/headers.ts';
import { type Message, PROPERTY } from '../core/message.ts';
import { suggest } from '../core/options.ts';
import { DATE_FIELDS, dateWriter, requireTime, unknownDateField } from './dates.ts';
import type { Scanner } from './scanner.ts';

export type Scope = Pick<Context, 'stage' | 'now'> & Partial<Pick<Context, 'settings'>>;
export type Read<Value = unknown> = (message: Message, scope: Scope) => Value;

const FILE_PARTS: Record<string, (name: string) => string> = {
  name: (name) => name,
  'name.noext': (name) => name.slice(0, name.length - posix.extname(name).length),
  ext: (name) => posix.extname(name).slice(1),
  onlyname: (name) => posix.basename(name),
  'onlyname.noext': (name) => posix.parse(name).name,
  parent: (name) => posix.parse(name).dir,
};

const headers = (scanner: Scanner): Read => byName(scanner, (message) => message.headers);
const properties = (scanner: Scanner): Read => byName(scanner, (message) => message.properties);

const ROOTS: Record<string, (scanner: Scanner) => Read> = {
  body(scanner) {
    const path = readPath(scanner);
    return ({ body }) => path.reduce(member, body);
  },
  header: headers,
  headers,
  property: properties,
  exchangeProperty: properties,
  id: () => (message) => message.id,
  routeId: () => (_, scope) => scope.stage,
  exception(scanner) {
    const path = readPath(scanner);
    return ({ properties: { [PROPERTY.error]: error } }, { settings }) => {
      if (error === undefined) return undefined;
      const message = messageOf(error, (text) => settings?.mask(text) ?? text);
      if (path.length === 0) return message;
      const known = { message, code: codeOf(error), name: (error as Error | null)?.name };
      return path.reduce(member, { ...(error as object), ...known });
    };
  },
  file(scanner) {
    const at = scanner.at + 1;
    const [, name = ''] = scanner.take(/:([\w.]*)/y) ?? [];
    const part = Object.hasOwn(FILE_PARTS, name) ? FILE_PARTS[name] : undefined;
    if (!part) return scanner.fail(`A file has no '${name}'. ${suggest(name, Object.keys(FILE_PARTS))}`, at);
    return ({ headers: { [HEADER.fileName]: file } }) => (typeof file === 'string' ? part(file) : undefined);
  },
  date: (scanner) => readDate(scanner, false),
  'date-with-timezone': (scanner) => readDate(scanner, true),
};

/** Reads from just after `${` to just after `}`. */
export function readReference(scanner: Scanner): Read {
  const opened = scanner.at - 2;
  scanner.skipSpace();
  const at = scanner.at;
  const quoted = scanner.take(/'([^']*)'/y)?.[1];
  const read = quoted === undefined ? readRoot(scanner, at) : () => quoted;
  scanner.skipSpace();
  if (scanner.done) scanner.fail('This ${ is never closed', opened);
  if (!scanner.skip('}')) scanner.fail('Expected }. Only a path goes inside it: no call, and no operator');
  return read;
}

function readRoot(scanner: Scanner, at: number): Read {
  const name = scanner.take(/[\w-]*/y)?.[0] ?? '';
  const root = Object.hasOwn(ROOTS, name) ? ROOTS[name] : undefined;
  if (!root) return scanner.fail(`'${name}' is not a known value. ${suggest(name, Object.keys(ROOTS))}`, at);
  return root(scanner);
}

function readPath(scanner: Scanner, step = /\??\.([\p{L}\p{M}\p{N}_$@-]+)/uy): string[] {
  const path: string[] = [];
  for (;;) {
    const match = scanner.take(step) ?? scanner.take(/\[(?:'([^']*)'|"([^"]*)"|([^\]'"}]+))\]/y);
    if (!match) return path;
    path.push(match[1] ?? match[2] ?? match[3] ?? '');
  }
}

/** Names of headers often have dots, so the whole path is tried as one name first. As in Camel, case counts last. */
function byName(scanner: Scanner, all: (message: Message) => unknown, path = readPath(scanner)): Read {
  const whole = path.join('.');
  const inAnyCase = (values: unknown): unknown =>
    Object.entries(values ?? {}).find(([name]) => name.toLowerCase() === whole.toLowerCase())?.[1];
  return (message) => {
    const values = all(message);
    const exact = (path.length > 1 ? member(values, whole) : undefined) ?? path.reduce(member, values);
    return exact === undefined ? inAnyCase(values) : exact;
  };
}

/** Only a value's own data, so that no path reaches a prototype or a method. */
function member(value: unknown, name: string): unknown {
  if (value instanceof Map) return value.get(name);
  if (Array.isArray(value) && (name === 'size' || name === 'last'))
    return name === 'size' ? value.length : value.at(-1);
  if (value === null || value === undefined || !Object.hasOwn(value, name)) return undefined;
  const found = (value as Record<string, unknown>)[name];
  return typeof found === 'function' ? undefined : found;
}

/** `:now-24h:PATTERN` or `:header.NAME:PATTERN`, with `:ZONE` before the pattern if it is zoned. */
function readDate(scanner: Scanner, zoned: boolean): Read {
  if (!scanner.skip(':')) scanner.fail('Expected :now, :header.NAME or :body.NAME');
  const start = scanner.at;
  const source = scanner.skip('now') ? undefined : readDateSource(scanner);
  const label = scanner.source.slice(start, scanner.at);

  let shift = 0;
  for (let match; (match = scanner.take(/([+-])([\w.]*)/y));) {
    const size =
      toMilliseconds(match[2]) ?? scanner.fail('Expected a duration, such as 24h', match.index + 1);
    shift += match[1] === '-' ? -size : size;
  }
  const zoneAt = scanner.at + 1;
  const zone = zoned ? (scanner.take(/:([^:}]+)/y)?.[1] ?? scanner.fail('Expected :ZONE')) : 'UTC';
  const patternAt = scanner.at + 1;
  const pattern = scanner.take(/:([^}]+)/y)?.[1];
  const odd = unknownDateField(pattern ?? '');
  if (odd) {
    const advice = `Choose from ${DATE_FIELDS.join(', ')}, or put letters in single quotes`;
    scanner.fail(`'${odd.letters}' is not a part of a date. ${advice}`, patternAt + odd.at);
  }
  try {
    const write = dateWriter(pattern, zone);
    return (message, scope) =>
      write(requireTime((source ? requireTime(source(message, scope), label) : scope.now()) + shift, label));
  } catch {
    return scanner.fail(`'${zone}' is not a time zone, such as Europe/Paris`, zoneAt);
  }
}

function readDateSource(scanner: Scanner): Read {
  const root = scanner.take(/header|body/y)?.[0] ?? scanner.fail('Expected now, header.NAME or body.NAME');
  // Here a hyphen before a digit begins a shift.
  const path = readPath(scanner, /\.((?:[\p{L}\p{M}\p{N}_$@]|-(?!\d))+)/uy);
  return byName(scanner, (message) => (root === 'body' ? message.body : message.headers), path);
}
