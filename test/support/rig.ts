import { fleet, type AnyRoute } from 'drover';
import { onTestFinished } from 'vitest';
import type { QueueSpec, WireMessage } from '../../shared/brokers/broker.ts';
import { Settings } from '../../shared/core/settings.ts';
import type { Servers } from '../../shared/fleet/servers.ts';
import { decodeBody } from '../../shared/formats/by-value.ts';
import type { Settlement } from '../../shared/worker/observer.ts';
import { Worker, type WorkerOptions } from '../../shared/worker/worker.ts';
import { recordingLog, unique } from './basics.ts';
import { until } from './until.ts';

type ReplicaOptions = Partial<WorkerOptions> & { only?: string[] };

/** Real workers in this process, in real time, under a prefix of their own. */
export async function createRig(servers: Servers, stem = '') {
  const prefix = `${stem}${unique()}.`;
  const { log, lines: logs } = recordingLog();
  const broker = await servers.connectBroker({ log });
  onTestFinished(() => broker.close());
  const spec = (name: string): QueueSpec => ({ name: prefix + name, type: 'quorum' });
  const settled: Settlement[] = [];

  /** One replica of the named stages, or of all. */
  function create(routes: AnyRoute[], { only, ...options }: ReplicaOptions = {}) {
    const defined = fleet({ name: 'test', routes, prefix });
    const stages = defined.routes.filter(({ name }) => only?.includes(name) ?? true);
    const observer = { settled: (settlement: Settlement) => settled.push(settlement) };
    const worker = new Worker({
      fleet: defined,
      stages,
      settings: new Settings({ fleet: 'test' }),
      servers,
      log,
      observer,
      ...options,
    });
    onTestFinished(() => worker.stop(0));
    return worker;
  }

  return {
    prefix,
    broker,
    spec,
    logs,
    settled,
    count: (outcome: string, kind = 'message') =>
      settled.filter((each) => each.outcome === outcome && each.kind === kind).length,
    depth: (name: string) => broker.depth(spec(name)),

    create,
    async start(routes: AnyRoute[], options?: ReplicaOptions) {
      const worker = create(routes, options);
      await worker.start();
      return worker;
    },

    send(name: string, body: unknown, message: Partial<WireMessage> = {}) {
      const bytes = body instanceof Uint8Array ? body : Buffer.from(JSON.stringify(body));
      return broker.send(spec(name), {
        id: unique(),
        body: bytes,
        headers: {},
        contentType: 'application/json',
        ...message,
      });
    },

    /** Consumes a queue into a list. `take(n)` waits until it holds that many. */
    async listen(name: string, { decode = true } = {}) {
      const received: any[] = [];
      await broker.consume(spec(name), 500, (delivery) => {
        const { message } = delivery;
        received.push({
          ...message,
          body: decode ? decodeBody(message.body, undefined, message.contentType) : message.body,
        });
        delivery.ack();
      });
      const take = async (count: number) => {
        await until(() => received.length >= count, `${count} messages in ${name}`);
        return received;
      };
      return { received, take };
    },
  };
}
