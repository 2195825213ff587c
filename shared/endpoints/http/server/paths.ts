import { ConfigError } from '../../../core/errors.ts';

export interface PathMatch {
  readonly params: Record<string, string>;
  /** What `*` stood for, as it was sent. */
  readonly rest: string;
}

const segmentsOf = (path: string): string[] =>
  path
    .replace(/^\/|\/$/g, '')
    .split('/')
    .filter((each, at) => each !== '' || at > 0);

/** A path with `:name` for one segment, and at its end `*` for any number. */
export class PathPattern {
  /** The same for patterns that match the same. Of two that match a path, the one that sorts first is the more exact. */
  readonly shape: string;
  private readonly segments: string[];
  private readonly open: boolean;

  constructor(readonly text: string) {
    const all = segmentsOf(text);
    this.open = all.at(-1) === '*';
    this.segments = this.open ? all.slice(0, -1) : all;
    const names = this.segments.filter((segment) => /^[:*{]/.test(segment));
    const odd = names.find((name, at) => !/^:(?!drover_)[a-z]\w*$/i.test(name) || names.indexOf(name) < at);
    if (odd)
      throw new ConfigError(`The path ${text} cannot have ${odd}. Use :name, once each, and * at the end`);
    this.shape = all
      .map((segment) => (segment === '*' ? '3' : segment.startsWith(':') ? '2' : `1${segment}`))
      .join('/');
  }

  /** It throws `URIError` for a path that is wrongly encoded. */
  match(path: string): PathMatch | undefined {
    const { segments, open } = this;
    const given = segmentsOf(path);
    if (open ? given.length < segments.length : given.length !== segments.length) return undefined;
    const params: [string, string][] = [];
    for (const [at, segment] of segments.entries()) {
      const value = decodeURIComponent(given[at] ?? '');
      if (segment.startsWith(':') && value !== '') params.push([segment.slice(1), value]);
      else if (segment !== value) return undefined;
    }
    const rest = open
      ? path
          .split('/')
          .slice(segments.length + 1)
          .join('/')
      : '';
    return { params: Object.fromEntries(params), rest };
  }
}
