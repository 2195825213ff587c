import type { QueueFigures, QueueSpec } from '../broker.ts';
import { browseFrames } from './browse.ts';
import type { StompSession } from './dial.ts';
import { Lookout } from './lookout.ts';
import type { Requests } from './requests.ts';

/** Counting on Classic reads every message, so it stops here. */
export const MOST_COUNTED = 10_000;
/** Classic's default `maxBrowsePageSize`. A count that has come this far may have been cut short. */
const SURELY_COUNTED = 400;

/** Counts a queue's messages: Artemis is asked, and on Classic they are browsed. Artemis takes no notice of a selector. */
export class Counter {
  private readonly lookout: Lookout;
  private readonly isArtemis: boolean;

  constructor(
    private readonly session: StompSession,
    private readonly questions: Requests['link'],
  ) {
    this.lookout = new Lookout(session);
    this.isArtemis = session.dialect.name === 'artemis';
  }

  /** On Classic it includes what is being worked on, and stops at `most`. */
  async waiting(queue: QueueSpec, most: number): Promise<number> {
    if (!this.isArtemis) return this.lookout.look((other) => this.browse(other, queue, most));
    const asked = ['messageCount', 'deliveringCount', 'scheduledCount'].map((each) => this.ask(queue, each));
    const [all = 0, running = 0, delayed = 0] = await Promise.all(asked);
    return Math.max(0, all - running - delayed);
  }

  /** It also sees what is on its way to this session, and on Classic it comes after the session's acknowledgements. */
  async isEmpty(queue: QueueSpec): Promise<boolean> {
    return (
      (await (this.isArtemis ? this.ask(queue, 'messageCount') : this.browse(this.session, queue, 1))) === 0
    );
  }

  async consumers(queue: QueueSpec): Promise<number | undefined> {
    return this.isArtemis ? this.ask(queue, 'consumerCount') : undefined;
  }

  /** On Classic, retries can be counted only where they are parked. */
  async figures(queue: QueueSpec, parking: QueueSpec | undefined): Promise<QueueFigures> {
    if (!this.isArtemis) {
      const ready = await this.waiting(queue, MOST_COUNTED);
      const retrying = parking && (await this.waiting(parking, MOST_COUNTED));
      const caveat =
        'ActiveMQ Classic gives no figures over STOMP. Messages are counted by a browse, which includes those in flight and may stop early';
      return { ready, atLeast: ready >= SURELY_COUNTED, retrying, caveat };
    }
    const attributes = [
      'messageCount',
      'deliveringCount',
      'scheduledCount',
      'consumerCount',
      'messagesAdded',
    ];
    const [all = 0, inFlight = 0, retrying = 0, consumers, added = 0] = await Promise.all(
      attributes.map((each) => this.ask(queue, each)),
    );
    const ready = Math.max(0, all - inFlight - retrying);
    return { ready, inFlight, retrying, consumers, totals: { in: added, out: added - all } };
  }

  private async browse(session: StompSession, queue: QueueSpec, limit: number): Promise<number> {
    const frames = browseFrames(session, queue, { limit, patience: this.questions.callTimeout });
    let count = 0;
    while (!(await frames.next()).done) count++;
    return count;
  }

  /** A queue that is absent has no attributes, and so counts none. */
  private async ask({ name }: QueueSpec, attribute: string): Promise<number> {
    const question = {
      destination: 'activemq.management',
      _AMQ_ResourceName: `queue.${name}`,
      _AMQ_Attribute: attribute,
    };
    const deadline = Date.now() + this.questions.callTimeout;
    const { body } = await (await this.questions.session(deadline)).inbox.ask([question], deadline);
    return Number(/^\[(\d+)\]$/.exec(body.toString())?.[1] ?? 0);
  }
}
