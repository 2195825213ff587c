import type { Failure } from '../../core/work.ts';
import type { GroupSummary } from '../store.ts';

type Field = string | null | undefined;

/** As `summarise` in include/desk.lua gives it. */
export type SummaryReply = [
  id: string,
  state: GroupSummary['state'],
  key: string,
  age: number,
  parts: number,
  failed: number,
  dropped: number,
  supplementary: Field,
  origin: Field,
  failure: Field,
  next: Field,
  reported?: Field,
  size?: Field,
  silence?: number | null,
];

export function toSummary(reply: SummaryReply): GroupSummary {
  const [id, state, key, age, parts, failed, dropped, supplementary, ...rest] = reply;
  const [origin, failure, next, reported, size, silence] = rest;
  const progress = reported && {
    reported: Number(reported),
    ...(size && { size: Number(size) }),
    ...(typeof silence === 'number' && { silence }),
  };
  return {
    id,
    key,
    state,
    age,
    counts: { parts, failed, dropped },
    supplementary: Boolean(supplementary),
    ...(progress && { progress }),
    ...(origin && { origin }),
    ...(next && { next: Number(next) }),
    ...(failure && { failure: JSON.parse(failure) as Failure }),
  };
}
