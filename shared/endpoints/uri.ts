import { unescape } from 'node:querystring';
import type { Endpoint } from '../core/endpoint.ts';
import { ConfigError, redact } from '../core/errors.ts';
import { PLACEHOLDER, type Settings } from '../core/settings.ts';

/** An endpoint taken apart. Each part is filled on demand, so one can be read when another's setting is absent. */
export interface Location {
  readonly scheme: string;
  /** The URI as it was written, for messages. */
  readonly label: string;
  address(): string;
  /** All the options, or only the named ones. */
  options(...only: string[]): Record<string, unknown>;
  /** An option's text with nothing filled, for reading as an expression. Undefined if it came from a message. */
  written(option: string): string | undefined;
}

/** How a route in the process is known to those that call it. */
export function localName(location: Location): string {
  const address = location.address();
  if (!address) throw new ConfigError(`${location.label} has no name`);
  return `${location.scheme}:${address}`;
}

/** The URL that an endpoint states, or else the environment's. */
export function serverUrl(
  scheme: string,
  stated: string | undefined,
  variable: string,
  settings: Settings,
): string {
  const url = stated ?? settings.fill(`{{env:${variable}:}}`);
  if (!url) throw new ConfigError(`${scheme}: has no server. Give it the option url, or set ${variable}`);
  return url;
}

/** A name or path as the address part of a URI. */
export function escapeAddress(address: string): string {
  return address.replace(/[%?]|^\//g, encodeURIComponent);
}

/**
 * The URI is cut up before its placeholders are filled, so a setting's value cannot add an option. The
 * exception is a URI that starts with a placeholder: that setting is itself a URI.
 * @internal
 */
export function locate({ uri, options: given, literal = false }: Endpoint, settings: Settings): Location {
  const label = `'${redact(uri)}'`;
  const isSetting = !literal && uri.startsWith('{{');
  const text = isSetting ? settings.fill(uri) : uri;
  const read = (part: string): string =>
    isSetting || literal ? unescape(part) : settings.fill(unescape(part));

  const [, scheme, rest = ''] = /^([a-z][a-z0-9+.-]*):(?:\/\/)?(.*)$/is.exec(text) ?? [];
  if (!scheme) throw new ConfigError(`${label} is not an endpoint: it needs a scheme, as in 'queue:orders'`);
  const [address, query = ''] = cut(rest, '?');

  const pairs = new Map<string, string>();
  // Only when the options are read, since a URL's query may repeat a name.
  let twice: string | undefined;
  for (let left: string | undefined = query; left;) {
    let pair: string;
    [pair, left] = cut(left, '&');
    const [name, value = ''] = cut(pair, '=');
    if (pairs.has(name)) twice ??= name;
    if (pair) pairs.set(name, value);
  }

  return {
    scheme: scheme.toLowerCase(),
    label,
    address: () => read(address),
    written(option) {
      const value = given[option] ?? (pairs.has(option) ? unescape(pairs.get(option) ?? '') : undefined);
      return typeof value === 'string' && !literal ? value : undefined;
    },
    options(...only) {
      if (twice !== undefined) throw new ConfigError(`${label} has the option '${twice}' twice`);
      const wanted = ([name, value]: [string, unknown]): boolean =>
        value !== undefined && (only.length === 0 || only.includes(name));
      const fill = (value: unknown): unknown => (typeof value === 'string' ? settings.fill(value) : value);
      return Object.fromEntries([
        ...[...pairs].filter(wanted).map(([name, value]) => [name, read(value)] as const),
        ...Object.entries(given)
          .filter(wanted)
          .map(([name, value]) => [name, fill(value)] as const),
      ]);
    },
  };
}

/** At the first separator that is outside a placeholder. */
function cut(text: string, separator: string): [string, string?] {
  const at = text.replace(PLACEHOLDER, (placeholder) => ' '.repeat(placeholder.length)).indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

/** A URI without its options, and spelt one way. */
export const bare = (uri: string): string => uri.replace(/^([^:]*:)\/\//, '$1').replace(/\?.*/s, '');
