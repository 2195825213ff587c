import { addAbortSignal, type Readable } from 'node:stream';
import type { WireMessage } from '../brokers/broker.ts';
import { DroverError, messageOf } from '../core/errors.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import { plural } from '../core/values.ts';
import { linesIn } from '../formats/lines.ts';
import { decodeSavedStream } from '../formats/saved-text.ts';
import { limits } from '../core/limits.ts';
import { CHARSET_ADVICE } from './bodies.ts';
import type { QueueAccess } from './queues.ts';

/** How many sends, and how many of their bytes, wait for their confirms together. */
const [MOST_MESSAGES, MOST_BYTES] = [1000, 4 * 1024 ** 2];

/** Sends a message for each line of a stream, in bounded memory. */
export class Publication {
  /** Those that the broker has confirmed. */
  sent = 0;
  bytesRead = 0;
  private confirms: Promise<unknown>[] = [];
  private unconfirmedBytes = 0;
  private refused: { number: number; cause: unknown } | undefined;

  constructor(
    private readonly queue: QueueAccess,
    private readonly read: (line: string) => MaybePromise<WireMessage>,
  ) {}

  /** Stops at the first line that cannot be read: every line before it is sent, and none after it. */
  async send(input: Readable, charset: string | undefined, signal: AbortSignal): Promise<void> {
    let [number, fault] = [0, undefined as unknown];
    try {
      const text = decodeSavedStream(this.counted(addAbortSignal(signal, input)), charset, CHARSET_ADVICE);
      // Room for the largest body in base64.
      for await (const line of linesIn(text, 2 * limits.bodySize)) {
        number++;
        if (line.trim() !== '') await this.sendLine(line, number);
        if (this.refused) break;
      }
    } catch (error) {
      fault = signal.aborted ? `Stopped after line ${number}` : error;
    }
    await Promise.all(this.confirms);

    const { refused } = this;
    const cause = refused?.cause ?? fault;
    if (cause === undefined) return;
    const others =
      refused && refused.number < number ? `. Later lines, up to ${number}, were already on their way` : '';
    const reason = `${refused ? `Line ${refused.number}: ` : ''}${messageOf(cause)}${others}`;
    throw new DroverError('DROVER_PUBLISH_FAILED', `${reason}. Sent: ${plural(this.sent, 'message')}`, {
      cause,
    });
  }

  private async sendLine(line: string, number: number): Promise<void> {
    let message: WireMessage;
    try {
      message = await this.read(line);
    } catch (cause) {
      throw new Error(`Line ${number}: ${messageOf(cause)}`, { cause });
    }
    const fail = (cause: unknown): void => {
      if (number < (this.refused?.number ?? Infinity)) this.refused = { number, cause };
    };
    this.confirms.push(this.queue.send(message).then(() => this.sent++, fail));
    this.unconfirmedBytes += message.body.length;
    if (this.confirms.length < MOST_MESSAGES && this.unconfirmedBytes < MOST_BYTES) return;
    await Promise.all(this.confirms);
    [this.confirms, this.unconfirmedBytes] = [[], 0];
  }

  private async *counted(input: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of input) {
      this.bytesRead += chunk.length;
      yield chunk;
    }
  }
}
