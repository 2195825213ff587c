import type {
  Marks,
  MarkState,
  Notes,
  PermitRequest,
  Permits,
  Recent,
  Schedule,
  Tick,
  TickLease,
} from '../coordination.ts';
import { type RunScript, timeOrNever } from './scripts.ts';

/** So that no call holds Redis for long. */
const PERMITS_PER_CALL = 1000;

export const redisMarks = (run: RunScript): Marks => ({
  claim: (key, token, messageId, lease) => run<MarkState>('claim-mark', key, token, messageId, lease),
  renew: async (key, token, lease) => (await run('renew-mark', key, token, lease)) === 1,
  finish: (key, messageId, remember) => run('finish-mark', key, messageId, remember),
  release: (key, token) => run('release-mark', key, token),
});

export const redisNotes = (run: RunScript): Notes => ({
  read: async (key) => (await run<string | null>('read-note', key)) ?? undefined,
  write: (key, text, keep) => run('write-note', key, text, keep),
  remove: (key) => run('remove-note', key),
});

export const redisRecent = (run: RunScript): Recent => ({
  add: (text, most, keep) => run('add-recent', text, most, keep),
  read: () => run('read-recent'),
});

export const redisPermits = (run: RunScript): Permits => ({
  async take({ key, limit, wanted, token, duration, starved = '', turn }: PermitRequest) {
    const args = [key, limit, Math.min(wanted, PERMITS_PER_CALL), token, duration, starved, turn];
    const [granted, wait] = await run<[number, number]>('take-permits', ...args);
    return { granted, wait };
  },
  async hold(key, permits, duration) {
    for (let from = 0; from < permits.length; from += PERMITS_PER_CALL)
      await run('hold-permits', key, duration, ...permits.slice(from, from + PERMITS_PER_CALL));
  },
});

export function redisSchedule(run: RunScript): Schedule {
  const under = <Reply>(script: string, { token, lease, grace }: TickLease, ...args: (string | number)[]) =>
    run<Reply>(script, token, lease, grace, ...args);
  return {
    async claim(lease, first): Promise<Tick | number> {
      const reply = await under<number | string[]>('claim-tick', lease, first < Infinity ? first : '');
      if (typeof reply === 'number') return timeOrNever(reply);
      const [at = 0, count = 0, attempt = 0, crashes = 0, claimedAt = 0] = reply.map(Number);
      return { at, count, attempt, crashes, claimedAt };
    },
    renew: async (lease) => (await under('renew-tick', lease)) === 1,
    finish: (lease, next) => under('finish-tick', lease, next ?? ''),
    postpone: (lease, delay, attempt) => under('postpone-tick', lease, delay, attempt),
  };
}
