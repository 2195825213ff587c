import { useMemo, useRef } from 'preact/hooks';
import type { CensusRow, Figure } from '../../../shared/operations/views.ts';
import type { Output } from '../protocol.ts';

const SAMPLES = 60;

export type History = readonly Output<'census'>[];
export type Measure = 'ready' | 'inFlight' | 'retrying' | 'dead' | 'rateOut';

/** The latest counts since the page was opened, oldest first. */
export function useHistory(latest: Output<'census'> | undefined): History {
  const kept = useRef<History>([]);
  return useMemo(() => {
    if (latest && latest.at !== kept.current.at(-1)?.at)
      kept.current = [...kept.current, latest].slice(-SAMPLES);
    return kept.current;
  }, [latest]);
}

/** Over the stages, with a queue that several read counted once. Unknown if any stage's is. */
export function totalOf(rows: readonly CensusRow[], measure: Measure): Figure {
  const stages = new Map(
    rows.flatMap((row) => (row.stage ? [[row.node ?? row.stage, row[measure]] as const] : [])),
  );
  const figures = [...stages.values()].filter((each) => each !== undefined);
  return figures.includes(null) ? null : figures.reduce((sum: number, each) => sum + (each ?? 0), 0);
}

export const seriesOf = (history: History, read: (rows: readonly CensusRow[]) => Figure): Figure[] =>
  history.map(({ rows }) => read(rows));
