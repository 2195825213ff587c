import type { BrowseOptions, WireMessage } from '../brokers/broker.ts';
import { EMPTY, type Headers } from '../core/message.ts';
import type { Settings } from '../core/settings.ts';
import { count, plural } from '../core/values.ts';
import { predicate } from '../expressions/predicate.ts';

/** A message as an operator sees it. */
export interface Shown<Body = unknown> {
  readonly id: string | undefined;
  readonly headers: Headers;
  readonly body: Body;
}

export interface Seen extends Shown {
  /** As its broker holds it. */
  readonly wire?: WireMessage | undefined;
}

/** How many were waiting when a look began, or why that is not known. */
export type Total = { readonly waiting: number } | { readonly unknownSince: string };

export interface Browsable {
  readonly name: string;
  /** In order, and each stays where it is. */
  messages(options: BrowseOptions): AsyncGenerator<Seen, Total>;
}

export type Test = (message: Shown) => boolean;

export function testOf(expression: string, settings: Settings): Test {
  const test = predicate(expression, settings);
  return ({ id = '', headers, body }) =>
    test({ id, headers, body, properties: EMPTY }, { stage: '', now: Date.now });
}

/** One look at a queue. With a test, it goes through all of it, and shows those that pass, up to the limit. */
export class Look implements AsyncIterable<Seen & { readonly position: number }> {
  seen = 0;
  passed = 0;
  private total: Total | undefined;

  constructor(
    private readonly source: Browsable,
    private readonly options: BrowseOptions & { readonly test?: Test | undefined },
  ) {}

  async *[Symbol.asyncIterator]() {
    const { limit, test, force } = this.options;
    [this.seen, this.passed, this.total] = [0, 0, undefined];
    const messages = this.source.messages({ limit: this.reach, force });
    try {
      for (;;) {
        const { done, value } = await messages.next();
        if (done) return void (this.total = value);
        this.seen++;
        if (test?.(value) !== false && ++this.passed <= limit) yield { ...value, position: this.seen };
      }
    } finally {
      await messages.return({ waiting: 0 });
    }
  }

  /** How many were waiting, once the look has ended. Undefined if the broker cannot tell. */
  get waiting(): number | undefined {
    return this.total && 'waiting' in this.total ? this.total.waiting : undefined;
  }

  /** Says how much of the queue was shown, and why not more. `forMore` says how to raise the limit. */
  report(forMore: string): string[] {
    const { seen, passed, total, source } = this;
    const { test, limit } = this.options;
    if (!total) return [];
    const cut = passed > limit ? ` Showed ${count(limit)}. ${forMore}.` : '';
    const tested = test ? [`${count(passed)} of ${plural(seen, 'message')} passed.${cut}`] : [];
    if (seen === this.waiting) return [...tested, `${plural(seen, 'message')} waiting in ${source.name}.`];

    const [share, otherwise] =
      'waiting' in total
        ? [
            `${count(seen)} of ${plural(total.waiting, 'message')}`,
            'The rest were taken meanwhile, or are too many to hold at once',
          ]
        : [plural(seen, 'message'), `There may be more: ${total.unknownSince}`];
    const why = seen === this.reach ? forMore : otherwise;
    return [...tested, `${test ? 'Looked at' : 'Showed'} ${share} in ${source.name}. ${why}.`];
  }

  private get reach(): number {
    return this.options.test ? Infinity : this.options.limit;
  }
}
