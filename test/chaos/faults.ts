import { hash } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import type { Crew } from './crew.ts';
import type { Service } from './services.ts';
import { STAGES } from './workload.ts';

export interface Scene {
  readonly crew: Crew;
  readonly broker: Service;
  readonly redis: Service;
  /** Longer than a lease, a lock and two heartbeats. */
  readonly longPause: number;
  readonly pick: <T>(choices: readonly T[]) => T;
}

/** It resolves, to what it did, when the fault is over. */
type Fault = (scene: Scene) => Promise<string>;

const anyStage = ({ pick }: Scene) => pick(Object.keys(STAGES));
const anyReplica = (scene: Scene) => scene.pick(scene.crew.of(anyStage(scene)));
const aWhile = ({ pick }: Scene) => pick([0, 500, 1000, 2000]);

/** A service that has no proxy passes the fault on to the broker. */
function anyLink({ broker, redis, pick }: Scene, services = [broker, redis]) {
  const chosen = pick(services);
  const { name, proxies } = chosen.proxies.length > 0 ? chosen : broker;
  return { name, proxy: pick(proxies) };
}

const killWorker: Fault = async (scene) => {
  const replica = anyReplica(scene);
  await scene.crew.end(replica, 'SIGKILL');
  scene.crew.add(replica.stage);
  return `kill a replica of ${replica.stage}`;
};

const onService = (act: (service: Service, scene: Scene) => Promise<string>) => ({
  broker: (scene: Scene) => act(scene.broker, scene),
  redis: (scene: Scene) => act(scene.redis, scene),
});

const down = (how: 'kill' | 'stop') =>
  onService(async (service, scene) => {
    const time = aWhile(scene);
    await service.takeDown(how, () => pause(time));
    return `${how === 'kill' ? 'kill' : 'restart'} ${service.name}`;
  });

const cut = onService(async (service, scene) => {
  const { name, proxy } = anyLink(scene, [service]);
  proxy.goDown();
  await pause(aWhile(scene));
  proxy.comeBack();
  return `cut the links to ${name}`;
});

/** Faults of the servers and the network, which no worker process dies of. */
export const SERVICE_FAULTS = {
  'kill-broker': down('kill').broker,
  'restart-broker': down('stop').broker,
  'kill-redis': down('kill').redis,
  'restart-redis': down('stop').redis,
  'cut-broker': cut.broker,
  'cut-redis': cut.redis,
  async delay(scene) {
    const [{ name, proxy }, delay] = [anyLink(scene), scene.pick([50, 200, 400])];
    proxy.slow(delay);
    await pause(2000);
    proxy.comeBack();
    return `delay the links to ${name} by ${delay} ms`;
  },
  async freeze(scene) {
    const { pick, longPause } = scene;
    const [{ name, proxy }, time] = [anyLink(scene), pick([longPause / 5, longPause])];
    proxy.hold();
    await pause(time);
    proxy.comeBack();
    return `freeze the links to ${name} for ${time / 1000} s`;
  },
} satisfies Record<string, Fault>;

export const FAULTS = {
  ...SERVICE_FAULTS,
  'kill-worker': killWorker,
  async 'kill-fleet'({ crew }) {
    const stages = [...crew.replicas].map(({ stage }) => stage);
    await crew.endAll('SIGKILL');
    stages.forEach((stage) => crew.add(stage));
    return 'kill every replica';
  },
  async 'pause-worker'(scene) {
    const { child, stage } = anyReplica(scene);
    child.kill('SIGSTOP');
    await pause(scene.longPause);
    child.kill('SIGCONT');
    return `pause a replica of ${stage} for ${scene.longPause / 1000} s`;
  },
  async scale(scene) {
    const { crew, pick } = scene;
    const stage = anyStage(scene);
    const replicas = crew.of(stage);
    if (replicas.length > 1) await crew.end(pick(replicas), 'SIGTERM');
    else crew.add(stage);
    return `scale ${stage} ${replicas.length > 1 ? 'down' : 'up'}`;
  },
  /** The later ones find the fleet still at work on what the first has left. */
  async flurry(scene) {
    const done = [];
    while (done.length < 4) {
      done.push(await scene.pick([killWorker, cut.broker, cut.broker, cut.redis])(scene));
      await pause(done.length < 4 ? scene.pick([300, 800, 1500]) : 0);
    }
    return done.join(', then ');
  },
  async 'kill-in-outage'(scene) {
    const { name, proxy } = anyLink(scene);
    proxy.hold();
    await pause(500);
    const killed = await killWorker(scene);
    proxy.goDown();
    await pause(500);
    proxy.comeBack();
    return `${killed} while ${name} is cut off`;
  },
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;

/** Those that are over when a server or a link is back. */
export const endsOutage = (kind: FaultName): boolean =>
  kind in SERVICE_FAULTS || ['flurry', 'kill-in-outage'].includes(kind);

/** A seed always gives the same choices. */
export function seededPick(seed: number): Scene['pick'] {
  let drawn = 0;
  return (choices) => choices[parseInt(hash('sha1', `${seed} ${drawn++}`).slice(0, 8), 16) % choices.length]!;
}

/** In rounds, each of which has every kind once. */
export function* schedule(kinds: readonly FaultName[], pick: Scene['pick']): Generator<FaultName, never> {
  for (;;) {
    const left = [...kinds];
    while (left.length > 0) yield* left.splice(pick([...left.keys()]), 1);
  }
}
