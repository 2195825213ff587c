import { codeOf, DroverError, isInterruption, isRejection, Reject, Timeout } from '../../../core/errors.ts';
import type { Content } from '../../../core/format.ts';
import { HttpError, type HttpHeaders } from '../messages.ts';

export interface Outgoing {
  readonly status: number;
  readonly headers: HttpHeaders;
  readonly content?: Content | undefined;
}

/** A request that is turned away, with text that its caller may see. */
export class Refusal extends DroverError {
  override readonly retryable = false;

  constructor(
    readonly status: number,
    message: string,
    readonly headers: HttpHeaders = {},
  ) {
    super(`DROVER_HTTP_${status}`, message);
  }
}

const TRY_AGAIN = { 'retry-after': '1' };

export const unavailable = (message = 'The service is not available now'): Refusal =>
  new Refusal(503, message, TRY_AGAIN);

export const jsonReply = (status: number, value: object, headers: HttpHeaders = {}): Outgoing => ({
  status,
  headers: { 'content-type': 'application/json', ...headers },
  content: Buffer.from(JSON.stringify(value)),
});

/** Only a `Reject` is about the request, so only its `reason` is shown. The rest is in the log. */
export function asRefusal(error: unknown, reason: string): Refusal {
  const code = codeOf(error);
  if (error instanceof Refusal) return error;
  if (error instanceof HttpError) return new Refusal(502, 'A service that it depends on has failed');
  if (error instanceof Timeout) return new Refusal(504, 'It took too long');
  if (code === 'DROVER_THROTTLED') return new Refusal(429, 'There are too many requests', TRY_AGAIN);
  if (isInterruption(error) || code === 'DROVER_CIRCUIT_OPEN') return unavailable();
  if (!isRejection(error) || code === 'DROVER_POISON') return new Refusal(500, 'It could not be done');
  if (!(error instanceof Reject)) return new Refusal(422, 'A service that it depends on has refused it');
  const status = code === 'DROVER_TOO_LARGE' ? 413 : code === 'DROVER_INVALID' ? 400 : 422;
  return new Refusal(status, reason.replace(/\s*\n\s+at .*/gs, ''));
}

/** `id` is the message's, which the log has too. */
export const refusalReply = ({ status, message, headers }: Refusal, id?: string): Outgoing =>
  jsonReply(status, { error: message, id }, headers);
