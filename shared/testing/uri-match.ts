import { resolve } from 'node:path';
import { toMilliseconds } from '../core/duration.ts';
import { type Endpoint, toEndpoint } from '../core/endpoint.ts';
import type { Settings } from '../core/settings.ts';
import { locate } from '../endpoints/uri.ts';

/** A URI, in which `*` is any text, or a handle. A regular expression is tried on the URI without its options. */
export type UriPattern = Endpoint | string | RegExp;

export const labelOf = (pattern: UriPattern): string =>
  pattern instanceof RegExp ? String(pattern) : typeof pattern === 'string' ? pattern : pattern.uri;

/** Gives every spelling of a URI one form. */
export class Spelling {
  /** `broker` is the fleet's, which a URI may also name. */
  constructor(
    private readonly settings: Settings,
    private readonly broker: string,
  ) {}

  /** With placeholders filled, and no options. */
  nameOf(endpoint: Endpoint): string {
    const location = locate(endpoint, this.settings);
    const { scheme } = location;
    const address = location.address();
    if (scheme === 'file') return `file:${address.startsWith('*') ? address : resolve(address)}`;
    if (/^(http|ws)s?$/.test(scheme)) {
      const [, host = '', path = ''] = /^([^/]*)(.*)$/s.exec(address) ?? [];
      const usualPort = scheme.endsWith('s') && scheme !== 'ws' ? /:443$/ : /:80$/;
      return `${scheme}://${host.toLowerCase().replace(usualPort, '')}${path || (host.endsWith('*') ? '' : '/')}`;
    }
    if (scheme === this.broker && !address.startsWith('exchange:'))
      return /^(queue|topic):/.test(address) ? address : `queue:${address}`;
    return `${scheme}:${/mq$/.test(scheme) ? address.replace(/^queue:/, '') : address}`;
  }

  /** The same for patterns that match the same. */
  identityOf(pattern: UriPattern): string {
    if (pattern instanceof RegExp || pattern === '*') return String(pattern);
    const endpoint = asPattern(pattern);
    return JSON.stringify([this.nameOf(endpoint), this.optionsOf(endpoint).sort()]);
  }

  /** The options that a pattern states must be there, in any order. Others may be too. */
  matcher(pattern: UriPattern): (endpoint: Endpoint) => boolean {
    if (pattern === '*') return () => true;
    if (pattern instanceof RegExp) return (endpoint) => this.nameOf(endpoint).search(pattern) >= 0;
    const wanted = asPattern(pattern);
    const name = starred(this.nameOf(wanted));
    const options = this.optionsOf(wanted).map(starred);
    return (endpoint) =>
      name.test(this.nameOf(endpoint)) &&
      options.every((option) => this.optionsOf(endpoint).some((each) => option.test(each)));
  }

  /** Whether some URI that begins with this text could match. */
  mayMatch(pattern: UriPattern, start: string): boolean {
    if (pattern instanceof RegExp || pattern === '*') return true;
    const fixed = (endpoint: Endpoint): string => this.nameOf(endpoint).replace(/\*.*/s, '');
    const [own, other] = [fixed(asPattern(pattern)), fixed({ uri: `${start}*`, options: {}, literal: true })];
    return own.startsWith(other) || other.startsWith(own);
  }

  private optionsOf(endpoint: Endpoint): string[] {
    return Object.entries(locate(endpoint, this.settings).options()).flatMap(([name, value]) =>
      typeof value === 'function' ? [] : `${name}=${toMilliseconds(value) ?? String(value)}`,
    );
  }
}

/** A handle's own options describe the endpoint, and do not narrow the match. */
const asPattern = (pattern: Endpoint | string): Endpoint =>
  toEndpoint(typeof pattern === 'string' ? pattern : pattern.uri);

const starred = (text: string): RegExp =>
  new RegExp(`^${text.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*')}$`, 's');
