// Accounts for every input, from what plain clients have read. It shares no code with the engine.
import type { PlainMessage } from '../support/plain/client.ts';
import { inputOf } from './workload.ts';

/** The contract holds if every list is empty. */
export interface Verdict {
  readonly lost: string[];
  readonly countedTwice: string[];
  /** An output that came again with other contents, or that says something untrue. */
  readonly changed: string[];
  readonly wronglyDead: string[];
  readonly stuck: string[];
}

const numberIn = (outcome: string): string => /\d+/.exec(outcome)![0];

export class Checker {
  /** Outputs that came again, with the same id and contents. */
  repeats = 0;
  private sent = 0;
  private readonly contents = new Map<string, string>();
  /** The outcomes that are due: `counted N`, `dead N`, `dead N/INDEX` and `gathered N/INDEX`. */
  private readonly awaited = new Set<string>();
  private readonly faults = {
    countedTwice: [] as string[],
    changed: [] as string[],
    wronglyDead: [] as string[],
  };

  get outstanding(): number {
    return this.awaited.size;
  }

  /** Whether every input before this one has had all its outcomes. */
  isDoneUpTo(n: number): boolean {
    const [oldest] = this.awaited;
    return oldest === undefined || Number(numberIn(oldest)) >= n;
  }

  /** Called before the input is sent. */
  expect(n: number): void {
    const { fate, pieces } = inputOf(n);
    this.sent = n + 1;
    if (!pieces) this.awaited.add(`${fate === 'rejected' ? 'dead' : 'counted'} ${n}`);
    for (const piece of pieces ?? []) {
      this.awaited.add(`gathered ${n}/${piece.index}`);
      if (piece.fate === 'rejected') this.awaited.add(`dead ${n}/${piece.index}`);
    }
  }

  observe(queue: string, { id, headers, text }: PlainMessage): void {
    const name = `${id} in ${queue}`;
    const earlier = this.contents.get(name);
    if (earlier === text) this.repeats++;
    else if (earlier !== undefined) this.faults.changed.push(`${name} came again with other contents`);
    if (earlier !== undefined) return;
    this.contents.set(name, text);

    const body = JSON.parse(text);
    if (queue === 'groups') this.readGroup(name, body);
    else if (queue === 'batches') this.readBatch(name, body);
    else this.readDeadLetter(queue, body, headers);
  }

  /** `leftovers` is the text of whatever the fleet still held when it was stopped. */
  verdict(leftovers: readonly { place: string; text: string }[]): Verdict {
    const held = new Set(leftovers.flatMap(({ text }) => text.match(/(?<="n":)\d+/g) ?? []));
    return {
      lost: [...this.awaited].filter((outcome) => !held.has(numberIn(outcome))),
      ...this.faults,
      stuck: leftovers.map(({ place, text }) => `${place}: ${text.slice(0, 100)}`),
    };
  }

  private count(outcome: string, n: number, name: string): void {
    if (this.awaited.delete(outcome)) return;
    const { fate } = inputOf(n);
    const wasDue = n < this.sent && fate !== 'rejected' && (fate === 'split') === outcome.includes('/');
    if (wasDue) this.faults.countedTwice.push(`${outcome}, again in ${name}`);
    else this.faults.changed.push(`${name} has ${outcome}, which was never due`);
  }

  private readGroup(name: string, members: any[]): void {
    for (const { n, fate, twice } of members) {
      this.count(`counted ${n}`, n, name);
      const intact = fate === inputOf(n).fate && twice === (fate === 'asked' ? 2 * n : undefined);
      if (!intact || n % 5 !== members[0].n % 5) this.faults.changed.push(`${name} has a wrong ${n}`);
    }
  }

  /** Every batch has a plain first piece, which tells whose it is. */
  private readBatch(name: string, { parts, failed, dropped, missing, completedBy }: any): void {
    const n = parts[0]?.body.n;
    const pieces = (n !== undefined && inputOf(n).pieces) || [];
    const told = [
      ...parts.map(({ index, body }: any) => [index, body.n === n && body.index === index && body.fate]),
      ...failed.map(({ index }: any) => [index, 'rejected']),
      ...dropped.map((index: number) => [index, 'filtered']),
    ];
    for (const [index] of n === undefined ? [] : told) this.count(`gathered ${n}/${index}`, n, name);
    const untrue = told.some(([index, fate]) => pieces[index]?.fate !== fate);
    if (untrue || told.length !== pieces.length || missing.length > 0 || completedBy !== 'batch')
      this.faults.changed.push(`${name} is not the whole and true batch of ${n}`);
  }

  private readDeadLetter(queue: string, { n, index, fate }: any, headers: any): void {
    const outcome = `dead ${n}${index === undefined ? '' : `/${index}`}`;
    this.awaited.delete(outcome);
    if (fate === 'rejected' && headers.drover_error_code === 'DROVER_REJECTED') return;
    this.awaited.delete(`counted ${n}`);
    this.faults.wronglyDead.push(`${outcome} in ${queue}: ${headers.drover_error}`);
  }
}
