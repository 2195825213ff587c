import { ConfigError, invalid } from '../core/errors.ts';
import type { Settings } from '../core/settings.ts';
import { asKey, kindOf, percentEncoded } from '../core/values.ts';
import type { Read } from './references.ts';
import { mistake } from './scanner.ts';
import { checkInFileName, parseTemplate, type Piece } from './template.ts';

/** Where in a URI the text so far has got to. */
type Region = 'scheme' | 'host' | 'address' | 'option' | 'value';

export interface UriTemplate {
  /** Makes a URI in which nothing is left to fill or evaluate. */
  readonly read: Read<string>;
  /** Its text before the first value. */
  readonly start: string;
  /** The names of its options. */
  readonly options?: readonly string[];
  /** The message chooses its scheme or its host, so the result must be checked against a list. */
  readonly open: boolean;
}

function regionAfter(text: string): Region {
  if (!text.includes(':')) return 'scheme';
  if (text.includes('?')) return /[?&][^&=]*$/.test(text) ? 'option' : 'value';
  return /^[^:]*:\/\/[^/]*$/.test(text) ? 'host' : 'address';
}

/**
 * An address is decoded before it is used, as a path or a queue's name. So what could have a meaning there is escaped
 * twice: `a/b` names the one folder `a%2Fb`.
 */
const inAddress = (value: string): string =>
  encodeURIComponent(value.replace(/^\.|[^\p{L}\p{M}\p{N}_. @+-]/gu, percentEncoded));

const inOption = (value: string): string => value.replace(/[^\w.-]/gu, percentEncoded);

/** A URL is sent as it is, and not decoded. */
const URL_START = /^https?:/i;
const inUrlPath = (before: string): boolean => URL_START.test(before) && !before.includes('?');

/** A value cannot add an option, change the scheme or host, or leave a folder. A lone value is a whole URI. */
export function uriTemplate(source: string, settings: Settings): UriTemplate {
  const pieces = parseTemplate(source);
  const [first] = pieces;
  if (first === undefined) throw new ConfigError('The URI is empty');
  if (pieces.length === 1 && typeof first !== 'string')
    return { read: (message, scope) => required(first, first.read(message, scope)), start: '', open: true };

  let written = '';
  let start: string | undefined;
  let open = false;
  const reads = pieces.map((piece): Read<string> => {
    if (typeof piece === 'string') {
      // As in a fixed URI, only a setting that begins it is a part of its syntax.
      const text = settings.fill(piece, (value, at) =>
        (written === '' && at === 0) || inUrlPath(written + settings.fill(piece.slice(0, at)))
          ? value
          : inOption(value),
      );
      written += text;
      return () => text;
    }
    const region = regionAfter(written);
    if (region === 'scheme' || region === 'option')
      throw mistake(
        source,
        piece.at,
        `A value cannot be ${region === 'scheme' ? 'the scheme' : "an option's name"}`,
      );
    start ??= written;
    open ||= region === 'host';
    const namesFile = /^file:.*[?&]name=[^&]*$/is.test(written);
    written += 'x';
    const escape = region === 'value' || URL_START.test(written) ? inOption : inAddress;
    return (message, scope) => {
      const value = required(piece, piece.read(message, scope));
      if (region !== 'value' && /^\.+$/.test(value))
        throw invalid(`${piece.source} cannot be only dots in a URI`);
      if (namesFile) checkInFileName(value, piece.source);
      return escape(value);
    };
  });
  return {
    read: (message, scope) => reads.map((read) => read(message, scope)).join(''),
    start: start ?? written,
    options: written.replace(/^[^?]*/, '').match(/(?<=[?&])[^?&=]+/g) ?? [],
    open,
  };
}

function required({ source }: Exclude<Piece, string>, value: unknown): string {
  const text = asKey(value);
  if (text !== undefined) return text;
  throw invalid(
    `A URI needs text or a number for ${source}, but it is ${value === '' ? 'empty' : kindOf(value)}`,
  );
}
