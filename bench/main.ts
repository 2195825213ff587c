// npm run bench [-- NAME... --rounds N --only PATTERN --profile FOLDER]. Each benchmark starts the servers that it needs, and checks its output.
import { cpus, totalmem } from 'node:os';
import { benchGroups } from './batches/groups.ts';
import { benchBatches } from './batches/index.ts';
import { drawChart } from './chart.ts';
import { chosen } from './harness/options.ts';
import { preparePeers } from './harness/programs.ts';
import { benchKit } from './kit.ts';
import { benchOperations } from './operations.ts';
import { benchPipeline } from './pipeline.ts';
import { benchIdle } from './relay/idle.ts';
import { benchActiveMq, benchBullMq, benchRabbitMq } from './relay/index.ts';
import { benchReplicas } from './relay/replicas.ts';
import { benchRemember } from './remember.ts';
import { benchRequests } from './requests/index.ts';
import { benchStart } from './start.ts';
import { benchSteps } from './steps/index.ts';
import { benchStreams } from './streams/index.ts';
import { benchTypes } from './types.ts';

type Benchmarks = Readonly<Record<string, () => unknown>>;

/** These have targets, and are what runs when none is named. */
const COMPARISONS: Benchmarks = {
  rabbitmq: benchRabbitMq,
  activemq: benchActiveMq,
  bullmq: benchBullMq,
  idle: benchIdle,
  requests: benchRequests,
  batches: benchBatches,
  groups: benchGroups,
  steps: benchSteps,
  start: benchStart,
  replicas: benchReplicas,
};

const ALL: Benchmarks = {
  ...COMPARISONS,
  pipeline: benchPipeline,
  streams: benchStreams,
  operations: benchOperations,
  remember: benchRemember,
  kit: benchKit,
  types: benchTypes,
  chart: drawChart,
};

const names = chosen.length > 0 ? chosen : Object.keys(COMPARISONS);
if (!names.every((name) => Object.hasOwn(ALL, name)))
  throw new Error(`Choose from: ${Object.keys(ALL).join(', ')}`);
if (names.some((name) => name in COMPARISONS)) preparePeers();

console.log(
  `${cpus().length} x ${cpus()[0]?.model ?? 'CPU'}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node.js ${process.version}`,
);
for (const name of names) await ALL[name]?.();
