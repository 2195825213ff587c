import { unescape } from 'node:querystring';
import { ConfigError } from '../core/errors.ts';

const LONGEST_URI = 2048;
/** No wildcard stands for these, which could begin an option, a kind of destination, or another host. */
const STRUCTURE = /[:?&#@\\,*>\p{Cc}]/u;

/** Decoded, as the endpoint will read its address, so that an escape hides nothing. */
function readable(uri: string): string {
  const [, address = '', query = ''] = /^([^?]*)(.*)$/s.exec(uri) ?? [];
  return unescape(address).replaceAll('?', '\0') + query;
}

/** Tests URIs against patterns, in which `*` is any text within one name, and `**` may cross folders. */
export function uriPatterns(patterns: readonly string[]): (uri: string) => boolean {
  const parsed = patterns.map((pattern) => {
    if (!/^[a-z][a-z0-9+.-]*:/i.test(pattern))
      throw new ConfigError(`The pattern '${pattern}' must begin with a scheme, as in 'queue:orders.*'`);
    return readable(pattern).match(/\*\*|[^]/g) ?? [];
  });
  return (uri) => {
    if (uri.length > LONGEST_URI) return false;
    const text = readable(uri);
    const climbs = /(^|[/:=\\])\.\.($|[/&?\\])/.test(unescape(text));
    return parsed.some((tokens) => (climbs ? tokens.join('') === text : matches(tokens, text)));
  };
}

/** Keeps the set of places in the text that the tokens so far can reach, so no text makes it backtrack. */
function matches(tokens: readonly string[], text: string): boolean {
  let reached = new Set([0]);
  for (const token of tokens) {
    const next = new Set<number>();
    for (const at of reached) {
      if (token[0] !== '*') {
        if (text[at] === token) next.add(at + 1);
        continue;
      }
      // A wildcard at the start of a path must not make it absolute.
      const fits = (end: number): boolean =>
        text[end] === '/' ? token === '**' && text[end - 1] !== ':' : !STRUCTURE.test(text[end] ?? ':');
      for (let end = at; !next.has(end); end++) {
        if (end > at) next.add(end);
        if (!fits(end)) break;
      }
      if (text[at - 1] !== ':') next.add(at);
    }
    reached = next;
  }
  return reached.has(text.length);
}
