import { machineSeconds, median, stolenPercent } from './measure.ts';
import { options } from './options.ts';
import { saveResult } from './results.ts';
import { printTable } from './table.ts';

/** One run's figures, by column. The first is the one that is compared. */
export type Figures = Readonly<Record<string, number>>;

export interface Entrant {
  /** `prefix` is this run's own, for its queues and keys. */
  run(prefix: string): Promise<Figures>;
  /** The entrant that it is compared with, if not the first. */
  readonly against?: string;
  /** Bounds on that entrant's figure divided by this one's. */
  readonly atLeast?: number;
  readonly atMost?: number;
}

let runs = 0;

/** The entrants take turns, so that the machine's moods fall on all alike. */
export async function contest(
  title: string,
  entrants: Readonly<Record<string, Entrant>>,
  rounds = 5,
): Promise<void> {
  const field = Object.entries(entrants)
    .filter(([name]) => new RegExp(options.only, 'i').test(`${title}: ${name}`))
    .map(([name, entrant]) => ({ name, entrant, results: [] as Figures[] }));
  const before = machineSeconds();
  for (let round = 1; round <= Number(options.rounds ?? rounds); round++) {
    for (const { name, entrant, results } of field) {
      const figures = await entrant.run(`run${++runs}.`);
      results.push(figures);
      const shown = Object.entries(figures).map(([column, value]) => `${value.toPrecision(5)} ${column}`);
      console.error(`${title}, round ${round}: ${name}: ${shown.join(', ')}`);
    }
  }
  const [first] = field;
  if (!first) return;

  const [unit = '', ...others] = Object.keys(first.results[0] ?? {});
  const column = (results: Figures[], name: string) => results.map((figures) => figures[name] ?? NaN);
  const rows = field.map(({ name, entrant, results }) => {
    const values = column(results, unit);
    const { against = Object.keys(entrants)[0] } = entrant;
    const other = field.find((each) => each.name === against && each.name !== name);
    // Within each round, since the machine's speed drifts between them.
    const ratio =
      other && median(column(other.results, unit).map((value, round) => value / (values[round] ?? NaN)));
    return {
      [title]: name,
      [unit]: median(values),
      Spread: [Math.min(...values), Math.max(...values)],
      Ratio: ratio,
      Target: ratio && verdict(ratio, entrant),
      ...Object.fromEntries(others.map((figure) => [figure, median(column(results, figure))])),
    };
  });
  printTable(rows);
  const stolen = stolenPercent(before);
  if (stolen > 0) console.log(`Meanwhile the machine's host took ${stolen}% of the cores' time for others.`);
  const values = field.map(({ name, results }) => [name, median(column(results, unit))] as const);
  if (!options.only) saveResult({ title, unit, values });
}

function verdict(ratio: number, { atLeast, atMost }: Entrant): string | undefined {
  if (atLeast) return `≥ ${atLeast}, ${ratio >= atLeast ? 'met' : 'missed'}`;
  return atMost ? `≤ ${atMost}, ${ratio <= atMost ? 'met' : 'missed'}` : undefined;
}
