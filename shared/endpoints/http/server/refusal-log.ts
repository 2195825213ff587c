import { codeOf } from '../../../core/errors.ts';
import type { EndpointServices } from '../../scheme.ts';
import { asRefusal } from './outgoing.ts';

const QUIET = 60_000;

/** Warns of one refused request a minute for each status, so that refusals show and no caller can flood the log. */
export class RefusalLog {
  private readonly latest = new Map<number, { readonly at: number; others: number }>();

  constructor(private readonly services: Pick<EndpointServices, 'clock' | 'log'>) {}

  note(messageId: string, error: unknown, reason: string): void {
    const { clock, log } = this.services;
    const { status } = asRefusal(error, reason);
    const [now, last] = [clock.now(), this.latest.get(status)];
    const [fields, text] = [{ messageId, status, code: codeOf(error) }, `Turned a request away: ${reason}`];
    if (last && now - last.at < QUIET) {
      last.others++;
      log.debug(fields, text);
    } else {
      this.latest.set(status, { at: now, others: 0 });
      log.warn({ ...fields, othersSinceLast: last?.others }, text);
    }
  }
}
