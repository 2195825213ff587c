import { STATUS_CODES } from 'node:http';
import type { Readable } from 'node:stream';
import { DroverError, ignore, messageOf, Reject } from '../../../core/errors.ts';
import { printable } from '../../../core/values.ts';
import { contentTypeIn, decodeHttpBody, limited, uncompressed } from '../bodies.ts';
import { headerText, HttpError, type HttpHeaders } from '../messages.ts';

const KEPT_OF_AN_ERROR = 65_536;
const SHOWN_OF_AN_ERROR = 200;

/** Seconds, or a date, which is read by the server's own clock. */
function retryAfterIn(headers: HttpHeaders): number | undefined {
  const text = headerText(headers['retry-after']).trim();
  const now = Date.parse(headerText(headers.date)) || Date.now();
  const wait = /^\d+(\.\d+)?$/.test(text) ? Number(text) * 1000 : Date.parse(text) - now;
  return wait > 0 ? wait : undefined;
}

/** A response whose body has yet to be read, or discarded. */
export class Reply {
  constructor(
    /** The method and URL, for messages. */
    readonly label: string,
    readonly status: number,
    readonly headers: HttpHeaders,
    private readonly body: Readable,
    private readonly explain: (error: unknown) => unknown,
  ) {
    body.on('error', ignore);
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  get contentType(): string | undefined {
    return contentTypeIn(this.headers);
  }

  /** The bytes as they were sent. */
  async *raw(): AsyncGenerator<Uint8Array> {
    try {
      yield* this.body as AsyncIterable<Uint8Array>;
    } catch (error) {
      throw this.explain(error);
    }
  }

  stream(): AsyncGenerator<Uint8Array> {
    return uncompressed(this.raw(), this.headers);
  }

  /** What is wrong with a reply is no fault of the message's, but another try would bring the same. */
  async read<T>(maxSize: number, decode: (bytes: Buffer) => T | Promise<T>): Promise<T> {
    try {
      const chunks: Uint8Array[] = [];
      for await (const chunk of limited(this.stream(), maxSize, 'It')) chunks.push(chunk);
      return await decode(Buffer.concat(chunks));
    } catch (error) {
      if (!(error instanceof Reject)) throw error;
      const { label, status, headers } = this;
      throw new HttpError(`The reply to ${label} cannot be read: ${error.message}`, {
        status,
        headers,
        retryable: false,
      });
    }
  }

  /** Reads the first of it, which also keeps the connection of a short one alive. */
  async start(): Promise<Buffer> {
    let start: Buffer = Buffer.alloc(0);
    try {
      for await (const chunk of this.stream())
        if ((start = Buffer.concat([start, chunk])).length >= KEPT_OF_AN_ERROR) break;
    } catch {
      // The status has been given, and stands.
    }
    this.discard();
    return start.subarray(0, KEPT_OF_AN_ERROR);
  }

  discard(): void {
    this.body.destroy();
  }

  /** `bytes` is its body, if that has been read. */
  async asError(bytes?: Buffer): Promise<HttpError> {
    const { label, status, headers } = this;
    const start = bytes?.subarray(0, KEPT_OF_AN_ERROR) ?? (await this.start());
    let body: unknown;
    try {
      body = decodeHttpBody(start, this.contentType ?? 'text/plain');
    } catch (error) {
      if (!(error instanceof DroverError)) throw error;
      body = start.toString();
    }
    const text = body instanceof Uint8Array ? '' : start.toString().replace(/\s+/g, ' ').trim();
    const to =
      status < 400 && headers.location ? ` to ${headerText(headers.location).replace(/\?.*/s, '')}` : '';
    const excerpt = text && `: ${printable(text.slice(0, SHOWN_OF_AN_ERROR))}`;
    const problem = `${label} answered ${status} ${STATUS_CODES[status] ?? ''}`.trim() + to + excerpt;
    return new HttpError(messageOf(problem), { status, headers, body, retryAfter: retryAfterIn(headers) });
  }
}
