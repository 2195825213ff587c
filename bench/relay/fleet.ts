import { setTimeout as pause } from 'node:timers/promises';
import { fleet, json, queue, route } from 'drover';
import { change } from '../peers/work.js';

const order = json<object>();
const [input, output] = [queue('in', order), queue('out', order)];

const relay = route('relay')
  .from(input)
  .map(({ body }) => change(body) as object)
  .to(output);

/** A replica can do about 250 a second, so that eight of them leave the cores room. */
const slow = route('slow')
  .from(queue('slow', order), { concurrency: 5 })
  .tap(() => pause(20))
  .map(({ body }) => change(body) as object)
  .to(output);

export default fleet({ name: 'bench', routes: [relay, slow] });
