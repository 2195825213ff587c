import { fleet, json, route, service } from 'drover';
import { question, stopwatch } from '../peers/work.js';

const requests = Number(process.env.BENCH_REQUESTS);
const echoes = service('echo', { request: json<object>(), reply: json<object>(), type: 'classic' });
const answered = stopwatch(requests);

const echo = route('echo').from(echoes);

const ask = route('ask')
  .from('queue:ask', { timeout: '10m' })
  .split(() => Array<undefined>(requests).keys(), { concurrency: Number(process.env.BENCH_WIDTH) })
  .map(({ body }) => question(body))
  .enrich(echoes, { merge: ({ body }, reply) => answered(body, reply) });

export default fleet({ name: 'bench', routes: [echo, ask] });
