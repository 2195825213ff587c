// Reads a queue's jobs where they are, without taking them.
import { noSuchQueue, type QueueFigures, type WireMessage } from '../broker.ts';
import { fromJob } from './mapping.ts';
import { COUNT_ABANDONED, REMOVE_WAITING } from './scripts.ts';
import type { BullSession } from './session.ts';

/** Every queue has this field, which bounds its stream of events. */
export const EVENTS_FIELD = 'opts.maxLenEvents';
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

/**
 * The first jobs, a page at a time. Returns how many were waiting when it began. Their ids are read at once, since
 * positions shift while a queue is consumed.
 */
export async function* waitingJobs(
  call: Call,
  name: string,
  { limit, page }: { limit: number; page: number },
): AsyncGenerator<WaitingJob[], number> {
  if (!(await call((session) => exists(session, name)))) throw noSuchQueue(name);
  const last = limit < Infinity ? limit - 1 : -1;
  const [counts, [waiting = [], prioritized = []]] = await call((session) =>
    Promise.all([
      session.queue(name).getCounts([...LISTS]),
      session.queue(name).getRanges([...LISTS], 0, last, true),
    ]),
  );
  // The waiting list is served from its end.
  const ids = waiting.reverse().concat(prioritized).slice(0, limit);
  for (let from = 0; from < ids.length; from += page) {
    const jobs = await call((session) =>
      Promise.all(
        ids
          .slice(from, from + page)
          .map(async (id) => ({ id, job: await session.queue(name).getJobData(id) })),
      ),
    );
    yield jobs.flatMap(({ id, job }) =>
      job ? { message: fromJob(job, id), remove: () => call((session) => removeJob(session, name, id)) } : [],
    );
  }
  return Math.max(
    ids.length,
    counts.reduce((total, count) => total + count, 0),
  );
}

function removeJob(session: BullSession, name: string, id: string): Promise<unknown> {
  const keys = ['wait', 'prioritized', id, `${id}:logs`].map((key) => session.queue(name).toKey(key));
  return session.redis.eval(REMOVE_WAITING, keys.length, ...keys, id);
}
