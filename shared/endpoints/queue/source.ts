import type { Consumer, Delivery, QueueSpec } from '../../brokers/broker.ts';
import { Bell } from '../../core/clock.ts';
import { ignore, messageOf, Reject } from '../../core/errors.ts';
import { HEADER } from '../../core/headers.ts';
import type { MaybePromise } from '../../core/maybe-async.ts';
import { Poller } from '../../core/poller.ts';
import { TaskGroup } from '../../core/task-group.ts';
import type { Intake, RunWork, Source } from '../../core/work.ts';
import type { EndpointServices } from '../scheme.ts';
import { suspectQueueOf } from './names.ts';
import { countIn, suspectCopy } from './wire.ts';
import { type QueueReading, QueueWork, withId } from './work.ts';

/** How often to look for a suspect that a dead replica was trying. */
const SUSPECT_CHECK = 5000;
const RESEND_PAUSE = 1000;

/**
 * Consumes a queue, and finds the message that kills its process.
 *
 * A crash marks every prefetched message as redelivered, so the mark proves nothing. A marked message is sent
 * on with Drover's own count in a header, which makes the count durable before the next run. The first time
 * it rejoins its queue. After that it goes to the suspect queue, from which messages are taken one at a time,
 * and only while the stage does nothing else: whatever comes back from there was alone when its process died.
 */
export class QueueSource implements Source {
  readonly name: string;
  readonly concurrency: number;
  readonly deadQueue: string;
  private readonly suspects: QueueSpec;
  private readonly tasks = new TaskGroup();
  private readonly rejoining = new TaskGroup();
  private readonly stopping: Bell;
  private starting: Promise<void> | undefined;
  private consumer: Consumer | undefined;
  private patrol: Poller | undefined;
  private stopped = false;

  constructor(
    private readonly reading: QueueReading,
    private readonly services: EndpointServices,
  ) {
    this.name = `queue:${reading.queue.name}`;
    this.concurrency = reading.concurrency;
    this.deadQueue = reading.dead.name;
    this.suspects = suspectQueueOf(reading.queue);
    this.stopping = new Bell(services.clock);
  }

  get timeout(): number {
    return this.reading.timeout;
  }

  get ready(): boolean {
    return this.consumer?.active === true;
  }

  start(intake: Intake): Promise<void> {
    return (this.starting = this.subscribe(intake));
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.stopping.ring();
    await this.starting?.catch(ignore);
    await Promise.all([this.consumer?.cancel(), this.patrol?.stop()]);
    await this.tasks.join();
  }

  private async subscribe(intake: Intake): Promise<void> {
    const { broker, queue, dead } = this.reading;
    const { clock, log, retryDelays } = this.services;
    // The grace keeps a suspect that another replica is trying from holding this one up.
    const patrol = async (grace = SUSPECT_CHECK): Promise<void> => {
      if (await broker.hasWaiting(this.suspects, grace)) await intake.alone((run) => this.trySuspects(run));
    };
    // Now, not at the first failure: a RabbitMQ that is killed while it makes a queue can be left with a broken one.
    await Promise.all([broker.declare(queue), broker.declare(dead)]);
    await Promise.all(retryDelays.map((retryAfter) => broker.declare(queue, { retryAfter })));
    // Before subscribing, so that a further crash marks no more neighbours.
    await patrol(0);
    if (this.stopped) return;
    this.consumer = await broker.consume(queue, this.concurrency, (delivery) => {
      const task = delivery.redelivered ? this.suspect(delivery, intake) : this.run(delivery, intake);
      if (task) this.tasks.add(task);
    });
    const purpose = `check '${this.suspects.name}'`;
    this.patrol = new Poller({ clock, log, purpose, every: SUSPECT_CHECK }, patrol).start(SUSPECT_CHECK);
  }

  /** A copy that crashed before its original was let go would be there twice, so it waits for that. */
  private run(delivery: Delivery, intake: Intake): MaybePromise<void> {
    const work = new QueueWork(this.reading, delivery);
    const early = this.rejoining.size > 0 && HEADER.crashes in delivery.message.headers;
    return early ? this.rejoining.join().then(() => intake.run(work)) : intake.run(work);
  }

  private async suspect(delivery: Delivery, intake: Intake): Promise<void> {
    // Rejoining at the back would change the order, which a concurrency of 1 promises to keep.
    if (this.concurrency > 1 && countIn(delivery.message, HEADER.crashes) === undefined) {
      const move = this.countAndMove(delivery, this.reading.queue, intake.run);
      this.rejoining.add(move);
      await move;
      return;
    }
    await intake.alone(async (run) => {
      // It goes back to its queue. Among the suspects, it could pass one that this stop has handed back.
      if (this.stopped) return;
      await this.countAndMove(delivery, this.suspects, run);
      await this.trySuspects(run).catch((error: unknown) => {
        this.services.log.warn(`Cannot take from '${this.suspects.name}': ${messageOf(error)}`);
      });
    });
  }

  private async trySuspects(run: RunWork): Promise<void> {
    while (!this.stopped) {
      const delivery = await this.reading.broker.take(this.suspects);
      if (!delivery) return;
      if (delivery.redelivered) await this.countAndMove(delivery, this.suspects, run);
      else await run(new QueueWork(this.reading, delivery, countIn(delivery.message, HEADER.crashes)));
    }
  }

  /** Keeps trying until the copy is durable, or the delivery is back with the broker. */
  private async countAndMove(delivery: Delivery, to: QueueSpec, run: RunWork): Promise<void> {
    const copy = suspectCopy(withId(delivery.message), (countIn(delivery.message, HEADER.crashes) ?? 0) + 1);
    while (!delivery.lost) {
      try {
        await this.reading.broker.send(to, copy);
        await delivery.ackAndWait();
        return;
      } catch (error) {
        // With no room for a count it could crash processes for ever, so it is given up without a run.
        if (error instanceof Reject) return run(new QueueWork(this.reading, delivery, undefined, error));
        if (this.stopped) return;
        this.services.log.warn(
          { messageId: copy.id },
          `Cannot set a redelivered message aside: ${messageOf(error)}`,
        );
        await this.stopping.wait(RESEND_PAUSE);
      }
    }
  }
}
