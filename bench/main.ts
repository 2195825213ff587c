// npm run bench [-- relay | requests | pipeline | streams | operations | remember | kit | types]. Each starts the servers that it needs, and checks its output.
import { cpus, totalmem } from 'node:os';
import { benchKit } from './kit.ts';
import { benchOperations } from './operations.ts';
import { benchPipeline } from './pipeline.ts';
import { benchRelay } from './relay/index.ts';
import { benchRemember } from './remember.ts';
import { benchRequests } from './requests/index.ts';
import { benchStreams } from './streams/index.ts';
import { benchTypes } from './types.ts';

const BENCHMARKS = new Map([
  ['relay', benchRelay],
  ['requests', benchRequests],
  ['pipeline', benchPipeline],
  ['streams', benchStreams],
  ['operations', benchOperations],
  ['remember', benchRemember],
  ['kit', benchKit],
  ['types', benchTypes],
]);

const [name = 'relay'] = process.argv.slice(2);
const benchmark = BENCHMARKS.get(name);
if (!benchmark) throw new Error(`Choose from: ${[...BENCHMARKS.keys()].join(', ')}`);

console.log(
  `${cpus().length} x ${cpus()[0]?.model ?? 'CPU'}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node.js ${process.version}`,
);
await benchmark();
