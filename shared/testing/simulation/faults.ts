import { fractionOf } from '../../core/ids.ts';

export const FAULT_KINDS = ['crash', 'duplicate', 'reorder'] as const;
export type FaultKind = (typeof FAULT_KINDS)[number];

/** A moment at which a fault can happen. Its key is the same in every run that gets there, however the stages interleave. */
export interface Chance {
  readonly kind: FaultKind;
  readonly key: string;
}

/** Decides which chances become faults. */
export type Plan = (chance: Chance) => boolean;

interface Event {
  readonly text: string;
  /** The ids of the messages that it is about. */
  readonly ids: readonly string[];
  readonly isFault: boolean;
}

/** Fewer than make a message poison by default. */
const MOST_CRASHES = 3;
const LONGEST_STORY = 40;

/** The faults of one run, and its story. */
export class Faults {
  readonly chances: Chance[] = [];
  readonly ids = new Set<string>();
  readonly happened: Chance[] = [];
  private readonly counts = new Map<string, number>();
  private readonly events: Event[] = [];
  private paused = false;

  /** `stableIds` are the same in every run, so they can tell chances apart whatever their order. */
  constructor(
    private readonly plan: Plan,
    private readonly stableIds: ReadonlySet<string>,
  ) {}

  /** True if the fault is to happen here. `text` tells it, with `ID` for the message's id. */
  strikes(
    kind: FaultKind,
    text: string,
    id: string | undefined,
    others: () => readonly string[] = () => [],
  ): boolean {
    if (this.paused) return false;
    if (id !== undefined) this.ids.add(id);
    const moment = id !== undefined && this.stableIds.has(id) ? `${text} ${id}` : text;
    const count = (this.counts.get(moment) ?? 0) + 1;
    this.counts.set(moment, count);
    const chance = { kind, key: `${moment} #${count}` };
    this.chances.push(chance);
    const spent =
      kind === 'crash' && this.happened.filter((each) => each.kind === kind).length >= MOST_CRASHES;
    if (spent || !this.plan(chance)) return false;
    this.happened.push(chance);
    this.events.push({ text, ids: [id ?? [], others()].flat(), isFault: true });
    return true;
  }

  note(text: string, id: string): void {
    if (!this.paused) this.events.push({ text, ids: [id], isFault: false });
  }

  noteForAll(text: string): void {
    if (!this.paused) this.events.push({ text, ids: [], isFault: false });
  }

  /** While it is paused, there are no faults and no story. */
  pause(paused: boolean): void {
    this.paused = paused;
  }

  /** All of it if that is short. Otherwise the faults, and if there is room what happened to the messages that they met. */
  get story(): string[] {
    const involved = new Set(this.events.flatMap(({ ids, isFault }) => (isFault ? ids : [])));
    const essential = ({ ids, isFault }: Event): boolean => isFault || ids.length === 0;
    const near = this.events.filter((event) => essential(event) || event.ids.some((id) => involved.has(id)));
    const told = [this.events, near].find(({ length }) => length <= LONGEST_STORY) ?? near.filter(essential);
    return told.map(
      ({ text, ids: [id = ''], isFault }) =>
        (isFault ? '! ' : '  ') + text.replace(/\bID\b/, () => (id.length > 20 ? id.slice(0, 8) : id)),
    );
  }
}

/** About how many faults of a kind a run may get. Each seed draws one of these for each kind. */
const DOSES = [0, 1, 1, 2, 5];

/** `calm` has the chances of a run with no fault, which tell how likely each must be. */
export function seededPlan(seed: number, kinds: readonly FaultKind[], calm: readonly Chance[]): Plan {
  const likelihoodOf = (kind: FaultKind): number => {
    const dose = DOSES[Math.floor(fractionOf(String(seed), kind) * DOSES.length)] ?? 0;
    return Math.min(0.5, dose / Math.max(1, calm.filter((chance) => chance.kind === kind).length));
  };
  const likelihoods = new Map(kinds.map((kind) => [kind, likelihoodOf(kind)]));
  return ({ kind, key }) => fractionOf(String(seed), key) < (likelihoods.get(kind) ?? 0);
}

export function exactPlan(faults: readonly Chance[]): Plan {
  const keys = new Set(faults.map(({ key }) => key));
  return ({ key }) => keys.has(key);
}
