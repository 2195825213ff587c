// RabbitMQ 3.10 ends the connection of whoever replies directly to a caller on a node that is down, or to a forged address.
// Repeating that reply would do so for ever. So after a reply has failed, its address is tried on a connection of its own.
import { systemClock, within } from '../../core/clock.ts';
import { codeOf, messageOf, Unavailable } from '../../core/errors.ts';
import { openChannel, rabbitDialer } from './dial.ts';
import { DIRECT_REPLY_TO } from './mapping.ts';

/** A node may only have been cut off, so a caller is not taken to be gone for longer than this. */
const VERDICT_LASTS = 2000;
const MOST_DOUBTED = 10_000;
const PROBE_TIMEOUT = 5000;

interface Doubt {
  verdict?: Promise<boolean>;
  until: number;
}

export class Callers {
  private readonly doubted = new Map<string, Doubt>();

  doubt(address: string): void {
    if (!address.startsWith(DIRECT_REPLY_TO) || this.doubted.has(address)) return;
    const [oldest = ''] = this.doubted.keys();
    if (this.doubted.size >= MOST_DOUBTED) this.doubted.delete(oldest);
    this.doubted.set(address, { until: 0 });
  }

  /** Undefined if there is no reason to ask. */
  isGone(address: string, server: URL): Promise<boolean> | undefined {
    const doubt = this.doubted.get(address);
    if (!doubt || Date.now() < doubt.until) return doubt?.verdict;
    doubt.until = Infinity;
    return (doubt.verdict = probe(address, server).then(
      (gone) => {
        if (gone) doubt.until = Date.now() + VERDICT_LASTS;
        else this.doubted.delete(address);
        return gone;
      },
      (cause: unknown) => {
        doubt.until = 0;
        throw new Unavailable(`Cannot tell whether a caller is still there: ${messageOf(cause)}`, { cause });
      },
    ));
  }
}

/** Looking for the address as for a queue is RabbitMQ's way to ask. */
async function probe(address: string, server: URL): Promise<boolean> {
  const dialer = rabbitDialer('probe', (model) => Promise.resolve({ model }));
  let endedBy: unknown;
  const session = await dialer.connect(server, (cause) => (endedBy ??= cause));
  try {
    const looking = openChannel(session.model).then((channel) => channel.checkQueue(address));
    if (!(await within(systemClock, PROBE_TIMEOUT, looking))) throw new Error('no answer in time');
    return false;
  } catch (error) {
    if (codeOf(error) === '404' || codeOf(endedBy) === '541') return true;
    throw error;
  } finally {
    void dialer.disconnect(session);
  }
}
