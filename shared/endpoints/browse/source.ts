import { isUtf8 } from 'node:buffer';
import type { Broker, QueueSpec, WireMessage } from '../../brokers/broker.ts';
import { invalid, messageOf } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { EMPTY } from '../../core/message.ts';
import { Semaphore } from '../../core/semaphore.ts';
import { TaskGroup } from '../../core/task-group.ts';
import { asBuffer, isPlainObject } from '../../core/values.ts';
import type { Intake, Source, Work } from '../../core/work.ts';
import { decodeBody } from '../../formats/by-value.ts';
import type { Inlet } from '../inlet.ts';
import { visibleHeaders } from '../queue/wire.ts';
import { withId } from '../queue/work.ts';
import type { EndpointServices } from '../scheme.ts';

interface Browsing {
  readonly broker: Broker;
  readonly queue: QueueSpec;
  /** Ticks when a pass is due, in one replica. */
  readonly passes: Source;
  readonly inlet: Inlet;
  readonly concurrency: number;
  readonly timeout: number;
  readonly limit?: number | undefined;
  readonly force: boolean;
}

const PAUSE_AFTER_FAILURE = 60_000;

/** A stored format: the body as it came, so that one which cannot be read is kept. Text stays readable for an operator. */
const toKept = ({ body, contentType = '' }: WireMessage) => ({
  content: isUtf8(body) ? asBuffer(body).toString() : body,
  contentType,
});

export function readKept(kept: unknown, codec: Codec | undefined): unknown {
  const { content, contentType } = isPlainObject(kept) ? kept : EMPTY;
  if (typeof contentType !== 'string' || !(typeof content === 'string' || content instanceof Uint8Array))
    throw invalid('A browsed message is kept as { content, contentType }');
  return decodeBody(Buffer.from(content), codec, contentType);
}

/** Gives the route each message of a queue, and takes none. A pass that is cut short is made again, with the same ids. */
export class BrowseSource implements Source {
  readonly name: string;
  readonly concurrency: number;
  readonly timeout: number;
  private stopped = false;

  constructor(
    private readonly browsing: Browsing,
    private readonly services: EndpointServices,
  ) {
    this.name = `browse:${browsing.queue.name}`;
    ({ concurrency: this.concurrency, timeout: this.timeout } = browsing);
  }

  get ready(): boolean {
    return this.browsing.passes.ready;
  }

  async start(intake: Intake): Promise<void> {
    const run = (tick: Work) => this.runPass(tick, intake);
    await this.browsing.passes.start({ run, isShut: () => false, alone: (task) => task(run) });
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.browsing.passes.stop();
    await this.browsing.inlet.close();
  }

  private async runPass(tick: Work, intake: Intake): Promise<void> {
    try {
      await ((await this.goThrough(tick, intake)) ? tick.complete() : tick.release());
    } catch (error) {
      if (this.stopped) return tick.release();
      this.services.log.warn(
        `Cannot browse '${this.browsing.queue.name}', and will try again: ${messageOf(error)}`,
      );
      await tick.postpone(PAUSE_AFTER_FAILURE, tick.attempt + 1);
    }
  }

  /** False if it was cut short. After a crash, each message goes by way of the broker, which finds the guilty one. */
  private async goThrough(tick: Work, intake: Intake): Promise<boolean> {
    const { broker, queue, inlet, limit = Infinity, force } = this.browsing;
    const [slots, running] = [new Semaphore(this.concurrency), new TaskGroup()];
    const { log } = this.services;
    const suspect = Boolean(tick.crashes);
    let seen = 0;
    const messages = async function* (): AsyncGenerator<WireMessage> {
      const waiting = yield* broker.browse(queue, { limit, force });
      if (seen < Math.min(limit, waiting ?? 0))
        log.warn(`A pass saw ${seen} of the ${waiting ?? 0} messages in '${queue.name}'`);
    };
    try {
      for await (const message of messages()) {
        seen++;
        await slots.acquire();
        if (this.stopped || tick.lost || running.failed) return false;
        const arrival = { id: withId(message).id, headers: visibleHeaders(message), body: toKept(message) };
        running.add(inlet.deliver(intake, arrival, { suspect }), () => slots.release());
      }
      return true;
    } finally {
      await running.join();
    }
  }
}
