import { fleet, json, type Part, queue, route } from 'drover';
import { gathered, linesOf, priced } from '../peers/parts.js';

const sizes = queue('sizes', json<number>());
const lines = queue('lines', json<object>());

const bodyOf = ({ body }: Part<unknown>) => body;

const split = route('split')
  .from(sizes)
  .split(({ body }) => linesOf(body), { batch: 'lines' })
  .to(lines);

const work = route('work')
  .from(lines)
  .map(({ body }) => priced(body) as object)
  .gather('lines')
  .tap(({ body }) => gathered(body.parts, bodyOf));

// These two have no queue between the split and the group, so that the group's own cost shows.

const gather = route('gather')
  .from(queue('gather', json<number>()))
  .split(({ body }) => linesOf(body), { batch: 'large' })
  .map(({ body }) => priced(body) as object)
  .gather('large', { stream: true })
  .tap(({ body }) => gathered(body.parts, bodyOf));

const aggregate = route('aggregate')
  .from(queue('aggregate', json<number>()))
  .setHeader('size', ({ body }) => body)
  .split(({ body }) => linesOf(body))
  .map(({ body }) => priced(body) as object)
  .aggregate({ by: () => 'all', size: ({ headers }) => headers.size as number, idle: '1h', stream: true })
  .tap(({ body }) => gathered(body));

export default fleet({ name: 'bench', routes: [split, work, gather, aggregate] });
