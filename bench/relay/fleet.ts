import { fleet, json, queue, route } from 'drover';

const order = json<{ number: number; status: string; padding: string }>();

const relay = route('relay')
  .from(queue('in', order))
  .map(({ body }) => ({ ...body, status: 'seen' }))
  .to(queue('out', order));

export default fleet({ name: 'bench', routes: [relay] });
