import { fleet, route } from 'drover';

const times: number[] = [];

const echo = route('echo').from('queue:echo');

/** Makes as many requests as its input says, one at a time, and prints how long each took. */
const ask = route('ask')
  .from<number>('queue:ask', { concurrency: 1 })
  .split(({ body }) => Array.from({ length: body }, (_, number) => ({ number, last: number === body - 1 })))
  .map(({ body }) => ({ ...body, padding: 'x'.repeat(980), sentAt: performance.now() }))
  .enrich<unknown, { number: number }, boolean>('queue:echo', {
    merge({ body }, reply) {
      if (reply.number !== body.number) throw new Error('The wrong reply came');
      times.push(performance.now() - body.sentAt);
      return body.last;
    },
  })
  .filter(({ body }) => body)
  .tap(() => console.log(JSON.stringify(times)));

export default fleet({ name: 'bench', routes: [echo, ask] });
