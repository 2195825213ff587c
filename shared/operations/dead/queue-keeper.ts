import type { Broker, QueueSpec, WireMessage } from '../../brokers/broker.ts';
import { codeOf, invalid, messageOf } from '../../core/errors.ts';
import type { Codec } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import { count, plural } from '../../core/values.ts';
import { posted } from '../../endpoints/queue/postage.ts';
import { revived } from '../../endpoints/queue/wire.ts';
import { decodeBody } from '../../formats/by-value.ts';
import { encode, readable } from '../bodies.ts';
import type { Handling, Keeper } from './keeper.ts';
import { type DeadLetter, textIn, toLetter } from './letters.ts';

/** A queue that letters go back to, with the contract of its bodies. */
export interface Origin {
  readonly queue: QueueSpec;
  readonly codec: Codec | undefined;
}

export interface DeadQueue {
  readonly broker: Broker;
  readonly dead: QueueSpec;
  /** Several stages may share a queue. With one named, the letters of the others are passed over. */
  readonly stage?: { readonly name: string; readonly others: readonly string[] };
  /** The first takes the letters that name none. */
  readonly origins: readonly Origin[];
  readonly force: boolean | undefined;
}

export class QueueKeeper implements Keeper {
  readonly blind: Keeper['blind'];
  private seen = 0;

  constructor(private readonly place: DeadQueue) {
    const { broker, dead } = place;
    const countAll = async () => (this.seen = (await broker.measure(dead, [])).ready);
    this.blind = broker.lacks.browse ? { reason: broker.lacks.browse, count: countAll } : undefined;
  }

  async *letters(note: (text: string) => void): AsyncGenerator<DeadLetter> {
    const { broker, dead, force } = this.place;
    const before = broker.lacks.counts ? undefined : await broker.measure(dead, []);
    if (before?.consumers)
      note(`'${dead.name}' has a consumer or another browser, which may be holding some`);
    this.seen = 0;
    try {
      for await (const wire of broker.browse(dead, { limit: Infinity, force })) {
        this.seen++;
        const letter = await this.read(wire);
        if (letter) yield letter;
      }
    } catch (error) {
      if (codeOf(error) !== 'DROVER_NO_QUEUE') throw error;
    }
    if (before && this.seen < before.ready)
      note(
        `Only ${count(this.seen)} of ${plural(before.ready, 'message')} in '${dead.name}' could be looked at`,
      );
    if (!before && this.seen > 0)
      note(`'${dead.name}' may hold more than ${count(this.seen)}: ${broker.lacks.counts ?? ''}`);
  }

  obstacle({ headers }: DeadLetter): string | undefined {
    if (this.originOf(headers)) return undefined;
    return `It came from '${textIn(headers, HEADER.queue) ?? ''}', which its stage does not read. Export it with --raw, and publish it`;
  }

  async handle({ action, body, signal, ...turns }: Handling): Promise<void> {
    const { broker, dead, force } = this.place;
    await broker.sift(dead, { limit: this.seen, force, signal }, async (wire) => {
      const letter = await this.read(wire);
      if (!letter || !(await turns.admit(letter))) return false;
      const origin = action === 'replay' ? this.originOf(wire.headers) : undefined;
      if (origin) {
        const { queue, codec } = origin;
        const message = body ? await edited(revived(wire), body, codec) : revived(wire);
        await broker.send(queue, posted(message, queue, {}, Date.now()).message);
      } else if (action === 'replay') return false;
      turns.done();
      return true;
    });
  }

  private originOf(headers: WireMessage['headers']): Origin | undefined {
    const { origins } = this.place;
    const name = textIn(headers, HEADER.queue);
    return name === undefined ? origins[0] : origins.find(({ queue }) => queue.name === name);
  }

  private async read(wire: WireMessage): Promise<DeadLetter | undefined> {
    const { stage } = this.place;
    if (!this.blind && stage?.others.includes(textIn(wire.headers, HEADER.stage) ?? '')) return undefined;
    const original = revived(wire);
    const body = await readable(original, this.originOf(wire.headers)?.codec);
    const headers = HEADER.wrapped in wire.headers ? { ...original.headers, ...wire.headers } : wire.headers;
    return toLetter({ id: wire.id, headers, body, wire }, stage?.name ?? '');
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
