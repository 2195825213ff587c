import { sleepUnless } from '../../../core/clock.ts';
import { ignore, messageOf, retryAfterOf } from '../../../core/errors.ts';
import { HEADER } from '../../../core/headers.ts';
import { derivedId, freshId } from '../../../core/ids.ts';
import type { Notes } from '../../../state/coordination.ts';
import type { Arrival } from '../../inlet.ts';
import type { EndpointServices } from '../../scheme.ts';
import type { Reply } from '../client/reply.ts';
import type { Transport } from '../client/transport.ts';
import { HttpError, type HttpHeaders } from '../messages.ts';
import { shown } from '../url.ts';
import type { EventSettings } from './options.ts';
import { eventsIn, type ServerEvent } from './parse.ts';

export interface Following {
  readonly options: EventSettings;
  readonly headers: HttpHeaders;
  readonly transport: Transport;
  /** The id of each stream's last settled event. */
  readonly places: Notes;
  readonly services: EndpointServices;
  deliver(arrival: Arrival): Promise<void>;
}

const LONGEST_PAUSE = 30_000;
const PLACE_KEPT = 30 * 86_400_000;

/** Follows one stream. Its place moves on only when an event is settled, so a break repeats events and skips none. */
export class EventStream {
  private readonly key: string;
  private pause: number;
  private failures = 0;

  constructor(
    private readonly url: URL,
    private readonly setup: Following,
  ) {
    this.key = derivedId(url.origin, url.pathname, url.search);
    this.pause = setup.options.reconnect;
  }

  /** Until the signal aborts, or the server says 204: that there is no more. */
  async follow(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.setup.services;
    for (let reported: string | undefined; !signal.aborted;) {
      let asked = 0;
      try {
        if (!(await this.listen(signal))) {
          log.info(`${shown(this.url)} has no more events`);
          return;
        }
        reported = undefined;
      } catch (error) {
        if (error === signal.reason) return;
        const problem = messageOf(error);
        if (problem !== reported || this.failures === 0)
          log.warn(`Cannot follow ${shown(this.url)}: ${problem}. Trying again`);
        [reported, asked] = [problem, retryAfterOf(error)];
        this.failures++;
      }
      const backoff = Math.min(
        this.pause * 2 ** Math.max(0, this.failures - 1),
        Math.max(this.pause, LONGEST_PAUSE),
      );
      // Jittered, so that a thousand streams do not come back in step.
      await sleepUnless(clock, Math.max(asked, backoff * (1 + Math.random() / 4)), signal).catch(ignore);
    }
  }

  private async listen(signal: AbortSignal): Promise<boolean> {
    const { transport, places, options } = this.setup;
    const place = await places.read(this.key);
    const headers = {
      accept: 'text/event-stream',
      'cache-control': 'no-cache',
      ...this.setup.headers,
      // A header is bytes, and this one is UTF-8.
      'last-event-id': place ? Buffer.from(place).toString('latin1') : undefined,
    };
    const reply = await transport.call({
      url: this.url,
      method: 'GET',
      headers,
      signal,
      longestPause: options.idle,
    });
    try {
      if (reply.status === 204) return false;
      if (!reply.ok) throw await reply.asError();
      if (!/^text\/event-stream/i.test(reply.contentType ?? ''))
        throw new HttpError(
          `${reply.label} answered with ${reply.contentType ?? 'no type'}, not text/event-stream`,
        );
      await this.read(reply, signal);
      this.failures = 0;
      return true;
    } finally {
      reply.discard();
    }
  }

  private async read(reply: Reply, signal: AbortSignal): Promise<void> {
    const onRetry = (pause: number): void => void (this.pause = Math.max(pause, 10));
    for await (const event of eventsIn(reply.stream(), this.setup.options.maxSize, onRetry)) {
      signal.throwIfAborted();
      await this.handle(event);
      this.failures = 0;
    }
  }

  private async handle({ id, event = 'message', data }: ServerEvent): Promise<void> {
    const { options, places } = this.setup;
    if (options.events?.includes(event) ?? true) {
      await this.setup.deliver({
        // Some servers give several events one id.
        id: id ? derivedId(this.key, derivedId(id), derivedId(event), data ?? '') : freshId(),
        body: data,
        headers: {
          [HEADER.source]: shown(this.url),
          [HEADER.event]: event,
          ...(id && { [HEADER.eventId]: id }),
        },
      });
    }
    if (id !== undefined) await places.write(this.key, id, PLACE_KEPT);
  }
}
