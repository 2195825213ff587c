import type { Context } from '../../core/context.ts';
import { ConfigError, invalid } from '../../core/errors.ts';
import type { Message } from '../../core/message.ts';
import type { Settings } from '../../core/settings.ts';
import { isAsyncIterable, isPlainObject, kindOf } from '../../core/values.ts';
import { parseTemplate } from '../../expressions/template.ts';
import { stringifyJson } from '../../formats/json.ts';

export interface Query {
  readonly text: string;
  readonly values?: readonly unknown[];
}

/** Its text is fixed at the start. What comes from a message is only ever a bound parameter. */
export interface Statement {
  readonly text: string;
  bind(message: Message, context: Pick<Context, 'stage' | 'now'>): Query;
}

/** Strings, quoted names and comments that have been closed. */
const CLOSED = /\be'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|--[^\n]*\n|\/\*.*?\*\/|(\$(?:[a-z_]\w*)?\$).*?\1/gis;
const OPENED = /['"]|--|\/\*|\$([a-z_]\w*)?\$/i;
const IN_LIST = /\b(not\s+)?in\s*\(\s*$/i;

function parameter(value: unknown, source: string): unknown {
  if (Array.isArray(value)) return value.map((item: unknown) => parameter(item ?? null, source));
  if (isPlainObject(value)) return stringifyJson(value);
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (
    value instanceof Uint8Array ||
    value === null ||
    !['object', 'function', 'symbol'].includes(typeof value)
  )
    return value;
  const advice = isAsyncIterable(value) ? '. Read it first' : '';
  throw invalid(`${source} is ${kindOf(value)}, which SQL cannot hold${advice}`);
}

export function parseStatement(
  written: string,
  settings: Settings,
  absent: 'reject' | 'null' = 'reject',
): Statement {
  const pieces = parseTemplate(written.trim().replace(/;$/, ''));
  const reads: ((...given: Parameters<Statement['bind']>) => unknown)[] = [];
  let text = '';
  for (const [at, piece] of pieces.entries()) {
    if (typeof piece === 'string') {
      text += settings.fill(piece);
      continue;
    }
    if (OPENED.test(text.replace(CLOSED, ' ')))
      throw new ConfigError(
        `${piece.source} is a parameter, so it cannot stand in quotes or a comment. Join text with ||`,
      );
    const following = pieces[at + 1];
    const isList = IN_LIST.test(text) && typeof following === 'string' && /^\s*\)/.test(following);
    // One array serves for a list of any length, the empty one included.
    if (isList) text = text.replace(IN_LIST, (_, not?: string) => (not ? '<> all(' : '= any('));
    const isJson = typeof following === 'string' && /^\s*::\s*jsonb?\b(?!\[)/i.test(following);
    text += `$${reads.length + 1}`;
    reads.push((message, context) => {
      const value = piece.read(message, context);
      if (value === undefined && absent === 'reject')
        throw invalid(`The message has no ${piece.source}. To bind NULL for that, set absent to 'null'`);
      if (isJson && Array.isArray(value)) return stringifyJson(value);
      return parameter(isList ? [value ?? []].flat() : (value ?? null), piece.source);
    });
  }
  const numbered = text.replace(CLOSED, ' ').match(/\$\d+/g) ?? [];
  if (numbered.length > reads.length)
    throw new ConfigError('Write a parameter as an expression, such as ${body.id}, and not as $1');
  if (text === '') throw new ConfigError('sql has no statement');
  return {
    text,
    bind: (message, context) => ({ text, values: reads.map((read) => read(message, context)) }),
  };
}
