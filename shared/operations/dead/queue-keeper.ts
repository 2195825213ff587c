import {
  type Broker,
  noSuchQueue,
  type QueueSpec,
  type Sieve,
  type WireMessage,
} from '../../brokers/broker.ts';
import { takenBack } from '../../brokers/sift.ts';
import { invalid, messageOf } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import { count, plural } from '../../core/values.ts';
import { posted } from '../../endpoints/queue/postage.ts';
import { revived } from '../../endpoints/queue/dead-copy.ts';
import { decodeBody } from '../../formats/by-value.ts';
import { encode, readable } from '../bodies.ts';
import type { Handling, Keeper, Remarks } from './keeper.ts';
import { type DeadLetter, textIn, toLetter } from './letters.ts';

/** A queue that letters go back to, with the contract of its bodies. */
export interface Origin {
  readonly queue: QueueSpec;
  readonly codec: Codec | undefined;
}

export interface DeadQueue {
  readonly broker: Broker;
  readonly dead: QueueSpec;
  /** Its name as an operator writes it. */
  readonly label: string;
  /** The stages that use it. The first has the letters that name none of them. */
  readonly owners: readonly string[];
  /** If set, the letters of the other owners are passed over. */
  readonly stage: string | undefined;
  /** The first takes the letters that name none. */
  readonly origins: readonly Origin[];
  readonly force: boolean | undefined;
}

/** Up to here, ActiveMQ Classic's defaults do not cut a browse short. */
const SURELY_WHOLE = { messages: 399, bytes: 1024 ** 2 };

export class QueueKeeper implements Keeper {
  readonly blind: Keeper['blind'];
  private seen = 0;
  private bytes = 0;

  constructor(private readonly place: DeadQueue) {
    const { broker, dead, owners, stage } = place;
    const countAll = async () => (this.seen = (await broker.measure(dead, [])).ready);
    const shared = stage !== undefined && owners.length > 1;
    this.blind = broker.lacks.browse ? { reason: broker.lacks.browse, shared, count: countAll } : undefined;
  }

  async *letters(remarks: Remarks): AsyncGenerator<DeadLetter> {
    const { broker, dead, label, owners, force } = this.place;
    const before = broker.lacks.counts ? undefined : await broker.measure(dead, []);
    if (before?.absent) {
      if (owners.length === 0) throw noSuchQueue(dead.name);
      remarks.notes.add(
        `There is no queue '${dead.name}'. Its stage has not run on this broker, or has another --prefix`,
      );
      return;
    }
    if (before?.consumers)
      remarks.fellShort(`A consumer, a browse or another replay may be holding letters of '${label}'`);
    [this.seen, this.bytes] = [0, 0];
    for await (const wire of broker.browse(dead, { limit: Infinity, force })) {
      this.seen++;
      this.bytes += wire.body.length;
      const letter = await this.read(wire);
      if (letter) yield letter;
    }
    if (before && this.seen < before.ready)
      remarks.fellShort(
        `Only ${count(this.seen)} of ${plural(before.ready, 'message')} in '${label}' could be looked at`,
      );
    if (!before && (this.seen > SURELY_WHOLE.messages || this.bytes > SURELY_WHOLE.bytes))
      remarks.notes.add(`'${label}' may hold more than ${count(this.seen)}: ${broker.lacks.counts ?? ''}`);
  }

  obstacle({ headers }: DeadLetter): string | undefined {
    if (this.originOf(headers)) return undefined;
    return `It came from '${textIn(headers, HEADER.queue) ?? ''}', which its stage does not read. Export it with --raw, and publish it`;
  }

  async handle({ action, body, signal, ...turns }: Handling): Promise<void> {
    const { broker, dead, force } = this.place;
    const sieve: Sieve = async (held) => {
      const wire = held.message;
      const letter = await this.read(wire);
      if (!letter || !(await turns.admit(letter))) return false;
      // A copy that was sent now could not be followed by the removal of its original.
      if (held.lost) throw takenBack();
      if (action === 'replay') {
        // A letter with no origin is never admitted.
        const { queue, codec } = this.originOf(wire.headers) as Origin;
        const message = body ? await edited(revived(wire), body, codec) : revived(wire);
        await broker.send(queue, posted(message, queue, {}, Date.now()).message);
      }
      turns.done(true);
      return true;
    };
    // Newer letters with a higher priority may have come before those that were seen.
    const limit = this.blind ? this.seen : 2 * this.seen + 1000;
    await broker.sift(dead, { limit, force, signal, size: this.bytes / this.seen }, (held) =>
      sieve(held).catch((error: unknown) => {
        turns.halt();
        throw error;
      }),
    );
  }

  private originOf(headers: WireMessage['headers']): Origin | undefined {
    const { origins } = this.place;
    const name = textIn(headers, HEADER.queue);
    return name === undefined ? origins[0] : origins.find(({ queue }) => queue.name === name);
  }

  private async read(wire: WireMessage): Promise<DeadLetter | undefined> {
    const { owners, stage } = this.place;
    const named = textIn(wire.headers, HEADER.stage) ?? '';
    const owner = owners.includes(named) ? named : (owners[0] ?? named);
    if (stage !== undefined && owner !== stage) return undefined;
    const original = revived(wire);
    const body = await readable(original, this.originOf(wire.headers)?.codec);
    const headers = HEADER.wrapped in wire.headers ? { ...original.headers, ...wire.headers } : wire.headers;
    return toLetter({ id: wire.id, headers, body, wire }, owner);
  }
}

/** The old body is about to be lost, so a new one that its stage could not read is refused. */
async function edited(
  message: WireMessage,
  given: NonNullable<Handling['body']>,
  codec: Codec | undefined,
): Promise<WireMessage> {
  try {
    const { body, contentType: found } = await encode({ ...given, headers: {} }, codec);
    const contentType = codec
      ? found
      : (message.contentType?.replace(/charset=.*/i, 'charset=utf-8') ?? found);
    await decodeBody(body, codec, contentType);
    return { ...message, body, contentType };
  } catch (cause) {
    throw invalid(`The new body cannot be used: ${messageOf(cause)}`, cause);
  }
}
