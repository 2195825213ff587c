import type { Endpoint } from '../../core/endpoint.ts';
import { ConfigError, redact } from '../../core/errors.ts';
import { PLACEHOLDER, type Settings } from '../../core/settings.ts';

export function parseUrl(text: string, label = `'${redact(text).replace(/\?.*/s, '')}'`): URL {
  const url = /^https?:\/\/[^/]/i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url) throw new ConfigError(`${label} is not a valid http:// or https:// URL`);
  return url;
}

/** A setting in the query cannot add a parameter. */
export function urlOf({ uri, literal }: Pick<Endpoint, 'uri' | 'literal'>, settings: Settings): URL {
  if (literal) return parseUrl(uri);
  const query = uri.replace(PLACEHOLDER, (placeholder) => ' '.repeat(placeholder.length)).indexOf('?');
  const text = settings.fill(uri, (value, at) =>
    query >= 0 && at > query ? encodeURIComponent(value) : value,
  );
  return parseUrl(text, `'${redact(uri)}'`);
}

/** With no credentials and no query, which may hold a key. */
export const shown = ({ origin, pathname }: URL): string => origin + pathname;
