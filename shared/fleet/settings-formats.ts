// Every value stays the text that was written: 007 is not 7, and no is not false. No error quotes a value.
import { isPlainObject, lineOf } from '../core/values.ts';

type Pairs = [key: string, value: string][];

export async function parseYaml(text: string): Promise<Pairs> {
  const { parseDocument, visit } = await import('yaml');
  const parsed = parseDocument(text, { schema: 'failsafe', logLevel: 'silent', prettyErrors: false });
  const refuse = (at: number | undefined, problem: string): never => {
    throw new Error(`line ${lineOf(text, at ?? 0)} ${problem}`);
  };
  const QUOTE = 'If a value has special characters, put it in single quotes';
  const [fault] = [...parsed.errors, ...parsed.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED')];
  const isStandardTag = fault?.code === 'TAG_RESOLVE_FAILED' && text.startsWith('!!', fault.pos[0]);
  if (fault && !isStandardTag)
    refuse(fault.pos[0], `is not valid YAML (${fault.code.toLowerCase().replaceAll('_', ' ')}). ${QUOTE}`);
  visit(parsed, {
    Alias(_, alias) {
      if (!alias.resolve(parsed)) refuse(alias.range?.[0], `has a * that names no anchor. ${QUOTE}`);
    },
    Scalar(_, { range }) {
      if (/^"[a-z]:\\(?!\\)/i.test(text.slice(range?.[0], range?.[1])))
        refuse(
          range?.[0],
          'has a path in double quotes, which would lose its backslashes. Use single quotes',
        );
    },
  });
  const document: unknown = parsed.toJS();
  if (document === null || document === '') return [];
  if (!isPlainObject(document)) throw new Error('it must hold lines of the form key: value');
  return flatten(document, '');
}

function flatten(values: Record<string, unknown>, prefix: string): Pairs {
  return Object.entries(values).flatMap(([name, value]): Pairs => {
    if (isPlainObject(value)) return flatten(value, `${prefix}${name}.`);
    if (typeof value !== 'string') throw new Error(`'${prefix}${name}' must be a single value`);
    return [[prefix + name, value]];
  });
}

/** As Java reads them, but a backslash that Java would drop, or that is plainly a part of a path, is an error. */
export async function parseProperties(text: string): Promise<Pairs> {
  const { parseLines, Pair } = (await import('dot-properties')).default;
  return parseLines(text, true).flatMap((node): Pairs => {
    if (!(node instanceof Pair)) return [];
    const [, , from, to] = node.range;
    const written = text.slice(from, to);
    const lone = written.replace(/\\(u[0-9a-fA-F]{4}|[\\tnrf \n:=#!'"])/g, '').includes('\\');
    if (lone || /^[a-z]\\?:\\(?!\\)/i.test(written))
      throw new Error(
        `line ${lineOf(text, from)} has a single backslash, which would be lost. Write \\\\ or /`,
      );
    if (/^(["']).*\1\s*$/s.test(written))
      throw new Error(
        `line ${lineOf(text, from)} has quotes, which would be a part of the value. Take them away, or write a \\ before the first`,
      );
    return [[node.key, node.value]];
  });
}

const ENV_BLANK = /[ \t]*(#.*)?(\n|$)/y;
const ENV_ENTRY =
  /[ \t]*(?:export[ \t]+)?([\w.-]+)[ \t]*=(?:[ \t]*(?:'([^']*)'|"((?:[^"\\]|\\[^])*)")|(?![ \t]*['"])(.*?)(?=[ \t]#|\n|$))/y;

/** `NAME=value`, with the value in quotes if it has line ends or ` #`. The usual readers skip a line that is wrong. */
export function parseEnv(text: string): Pairs {
  const pairs: Pairs = [];
  for (let at = 0; at < text.length; at = ENV_BLANK.lastIndex) {
    ENV_ENTRY.lastIndex = at;
    const [entry = '', key, single, double, bare] = ENV_ENTRY.exec(text) ?? [];
    ENV_BLANK.lastIndex = at + entry.length;
    if (!ENV_BLANK.test(text))
      throw new Error(`line ${lineOf(text, at)} is not of the form NAME=value, or lacks a closing quote`);
    if (key) pairs.push([key, single ?? (double === undefined ? (bare ?? '').trim() : unescaped(double))]);
  }
  return pairs;
}

/** A Windows path keeps its backslashes. */
const unescaped = (text: string): string =>
  /^([a-z]:\\(?!\\)|\\\\[\w.-]+\\(?!\\))/i.test(text)
    ? text
    : text.replace(/\\([n"\\])/g, (_, character: string) => (character === 'n' ? '\n' : character));
