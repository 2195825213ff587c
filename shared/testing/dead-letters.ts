import { codeOf, messageOf } from '../core/errors.ts';
import { HEADER } from '../core/headers.ts';
import { wildcard } from '../core/options.ts';
import { plural } from '../core/values.ts';
import type { Run } from './journal.ts';
import type { Surroundings } from './message-test.ts';
import { Recorder } from './mocks/recorder.ts';
import type { Received } from './mocks/rows.ts';
import { show, sideBySide } from './report.ts';

/** Dead letters, with their bodies as they came. Each has the headers `drover_error`, `drover_error_code` and `drover_attempts`. */
export class DeadLetters<Body = unknown> extends Recorder<Body> {
  /** The reason of each one has this text, or matches. */
  expectError(reason: string | RegExp): this {
    const fits = ({ headers }: { headers: Received<Body>['headers'] }): boolean => {
      const error = headers[HEADER.error] as string;
      return typeof reason === 'string' ? error.includes(reason) : error.search(reason) >= 0;
    };
    return this.expectEvery(Object.assign(fits, { toString: () => `an error with ${show(reason)}` }));
  }
}

/** Keeps what the fleet has given up, and knows which of that the test has reckoned with. */
export class Graveyard {
  private readonly all: Received<unknown>[] = [];
  private readonly known = new Set<Received<unknown>>();
  private readonly byRoutes = new Map<string, DeadLetters>();

  constructor(private readonly surroundings: Surroundings) {}

  get recorders(): DeadLetters[] {
    return [...this.byRoutes.values()];
  }

  /** A tick that has failed counts too, since nobody else would hear of it. */
  add({ route, message, ending }: Run): void {
    if (ending?.outcome !== 'dead' && !(ending?.outcome === 'failed' && ending.work.recurring)) return;
    const { error, step, work } = ending;
    const headers = {
      ...message.headers,
      [HEADER.error]: messageOf(error, (text) => this.surroundings.settings().mask(text)),
      [HEADER.errorCode]: codeOf(error) ?? 'ERROR',
      [HEADER.attempts]: work.attempt,
    };
    const letter = {
      ...message,
      body: message.body ?? work.original?.body,
      headers,
      route,
      step,
      uri: work.keptIn,
      options: {},
    };
    this.all.push(letter);
    for (const [routes, recorder] of this.byRoutes) this.offer(letter, routes, recorder);
  }

  of(routes: string): DeadLetters {
    let recorder = this.byRoutes.get(routes);
    if (recorder) return recorder;
    this.byRoutes.set(
      routes,
      (recorder = new DeadLetters(`The dead letters of ${routes}`, this.surroundings)),
    );
    for (const letter of this.all) this.offer(letter, routes, recorder);
    return recorder;
  }

  /** The test has looked into the queue where they are kept. */
  seenIn(queue: string): void {
    for (const letter of this.all) if (letter.uri === queue) this.known.add(letter);
  }

  /** Each is reported once. */
  unexpected(): string[] {
    const strangers = this.all.filter((letter) => !this.known.has(letter));
    if (strangers.length === 0) return [];
    for (const letter of strangers) this.known.add(letter);
    const rows = strangers.map(({ body, headers, route, step }) => ({
      expected: '(nothing)',
      received: `${show(body)}\n${headers[HEADER.error] as string}`,
      place: `${route}, step ${step}`,
      wrong: true,
    }));
    const advice = `If that is right, say so with t.deadLetters('${strangers[0]?.route ?? ''}')`;
    return [
      `${plural(strangers.length, 'message')} unexpectedly dead-lettered. ${advice}${sideBySide(rows, 'failed in')}`,
    ];
  }

  private offer(letter: Received<unknown>, routes: string, recorder: DeadLetters): void {
    if (!wildcard(routes).test(letter.route)) return;
    recorder.received.push(letter);
    this.known.add(letter);
  }
}
