import { messageOf, Unavailable } from '../../core/errors.ts';
import type { Frame } from './frames.ts';

/** The broker's answer to a frame that it will not act on. */
export class BrokerError extends Unavailable {
  constructor({ headers, body }: Frame) {
    // Classic's body is a Java stack trace, whose first line says more than the header. Artemis may quote the message.
    const [, kind, detail] = /^[\w.]+\.(\w+Exception): (.*)/.exec(body.toString()) ?? [];
    const text = kind ? `${kind}: ${detail ?? ''}` : (headers.message ?? 'it gave no reason');
    super(text.replace(/\w*Message\[.*/s, '').trim());
  }

  /** The login lacks a permission. */
  get forbidden(): boolean {
    return /not authorized|does not have permission/.test(this.message);
  }
}

/** The broker has not answered a call by its deadline. */
export class Overdue extends Error {}

export const outage = (cause: Error): Unavailable =>
  cause instanceof BrokerError
    ? cause
    : new Unavailable(`The connection to ActiveMQ ended: ${messageOf(cause)}`, { cause });
