// Reads a queue's jobs where they are, with no lock.
import { readFileSync } from 'node:fs';
import { noSuchQueue, type QueueFigures, type WireMessage } from '../broker.ts';
import { SIFT_PAGE } from '../sift.ts';
import { fromJob } from './mapping.ts';
import type { BullSession } from './session.ts';

/** Every queue has this field, which bounds its stream of events. */
export const EVENTS_FIELD = 'opts.maxLenEvents';
const lua = (name: string): string => readFileSync(new URL(`${name}.lua`, import.meta.url), 'utf8');
const [COUNT_ABANDONED, REMOVE_WAITING] = [lua('count-abandoned'), lua('remove-waiting')];
/** In the order in which BullMQ serves them. */
const LISTS = ['waiting', 'prioritized'] as const;

export type Call = <T>(task: (session: BullSession) => Promise<T>) => Promise<T>;

export interface WaitingJob {
  readonly message: WireMessage;
  remove(): Promise<unknown>;
}

export const exists = (session: BullSession, name: string): Promise<boolean> =>
  session.queue(name).hasQueueMetaField(EVENTS_FIELD);

/** With no consumer running, nobody moves an abandoned job or a due one back, so they count as ready. */
export async function countJobs(session: BullSession, name: string): Promise<QueueFigures> {
  const backend = session.queue(name);
  const [abandoned, [waiting = 0, prioritized = 0, due = 0, active = 0], delayed, added] = await Promise.all([
    session.redis.eval(COUNT_ABANDONED, 1, backend.toKey('active'), backend.toKey('')).then(Number),
    backend.getCounts([...LISTS, 'delayed', 'active'], Date.now()),
    session.redis.zcard(backend.toKey('delayed')),
    session.redis.get(backend.toKey('id')).then(Number),
  ]);
  return {
    ready: waiting + prioritized + due + abandoned,
    inFlight: Math.max(0, active - abandoned),
    retrying: Math.max(0, delayed - due),
    totals: { in: added, out: added - waiting - prioritized - delayed - active },
  };
}

/** The first jobs, a page at a time. Returns how many were waiting when it began. */
export async function* waitingJobs(
  call: Call,
  name: string,
  limit: number,
): AsyncGenerator<WaitingJob[], number> {
  if (!(await call((session) => exists(session, name)))) throw noSuchQueue(name);
  const counts = await call((session) => session.queue(name).getCounts([...LISTS]));
  let left = limit;
  for (const [position, list] of LISTS.entries()) {
    const wanted = Math.min(left, counts[position] ?? 0);
    left -= wanted;
    let removed = 0;
    for (let seen = 0; seen < wanted; seen += SIFT_PAGE) {
      const [first, last] = [seen - removed, Math.min(seen + SIFT_PAGE, wanted) - removed - 1];
      const page = await call((session) => readPage(session, name, list, [first, last]));
      yield page.map(({ id, message }) => ({
        message,
        remove: () => call((session) => removeJob(session, name, id)).then(() => removed++),
      }));
    }
  }
  return counts.reduce((total, count) => total + count, 0);
}

async function readPage(
  session: BullSession,
  name: string,
  list: (typeof LISTS)[number],
  [first, last]: [number, number],
): Promise<{ id: string; message: WireMessage }[]> {
  const backend = session.queue(name);
  const ids = (await backend.getRanges([list], first, last, true)).flat();
  // The waiting list is served from its end.
  if (list === 'waiting') ids.reverse();
  const jobs = await Promise.all(ids.map(async (id) => ({ id, job: await backend.getJobData(id) })));
  return jobs.flatMap(({ id, job }) => (job ? { id, message: fromJob(job, id) } : []));
}

function removeJob(session: BullSession, name: string, id: string): Promise<unknown> {
  const keys = ['wait', 'prioritized', id, `${id}:logs`].map((key) => session.queue(name).toKey(key));
  return session.redis.eval(REMOVE_WAITING, keys.length, ...keys, id);
}
