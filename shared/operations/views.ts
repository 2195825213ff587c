// What an operator is shown, as plain data. The CLI prints these with --json, and the console's page reads them.

/** Null if the broker cannot tell. Absent if it does not apply. */
export type Figure = number | null | undefined;

export interface Figures {
  readonly ready: Figure;
  readonly inFlight: Figure;
  readonly retrying: Figure;
  /** With the groups that are parked. */
  readonly dead: Figure;
  readonly consumers: Figure;
  /** Messages a second. */
  readonly rateIn: Figure;
  readonly rateOut: Figure;
  /** The figures whose count may have stopped short. */
  readonly atLeast: readonly ('ready' | 'dead')[];
}

/** A stage with all its queues, or a queue that no stage reads. */
export interface CensusRow extends Figures {
  readonly stage: string | undefined;
  readonly queue: string | undefined;
  /** The queue's node in the topology. */
  readonly node: string | undefined;
}

export interface CensusResult {
  readonly rows: readonly CensusRow[];
  /** Why figures are unknown or inexact. */
  readonly caveats: readonly string[];
  /** Set if a server could not be asked. It is among the caveats. */
  readonly fault: string | undefined;
}

/** Dead letters whose errors differ only in their numbers, ids and quoted values. */
export interface ErrorGroup {
  /** Chooses the group, as in `--error KEY`. */
  readonly key: string;
  readonly stage: string;
  readonly step: string;
  readonly code: string;
  /** That of the first. */
  readonly error: string;
  /** Their texts are not all the same. */
  readonly varies: boolean;
  readonly count: number;
  readonly firstId: string | undefined;
  /** It changes if any of the letters does. */
  readonly digest: number;
}

export interface GroupRow {
  readonly stage: string;
  readonly step: string;
  readonly kind: 'aggregate' | 'batch' | 'sequence';
  readonly id: string;
  /** An aggregate's or a sequence's key. For a batch, its file's name, or else its id. */
  readonly key: string;
  readonly state: 'splitting' | 'open' | 'ready' | 'emitting' | 'parked';
  readonly supplementary: boolean;
  /** In milliseconds. */
  readonly age: number;
  readonly parts: number;
  readonly failed: number;
  readonly dropped: number;
  /** Of an open batch whose split has ended. */
  readonly size?: number | undefined;
  readonly missing?: number | undefined;
  /** The position that a sequence waits for. */
  readonly next?: number | undefined;
}

export interface TopologyNode {
  readonly id: string;
  readonly kind: 'stage' | 'queue' | 'topic' | 'outside';
  readonly label: string;
}

export interface TopologyEdge {
  readonly from: string;
  readonly to: string;
  /** `dynamic`: a message decides whether it is taken. */
  readonly kind: 'send' | 'request' | 'dynamic' | 'read' | 'poll' | 'browse';
}

export interface Box {
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
}

export interface Drawing {
  readonly width: number;
  readonly height: number;
  readonly nodes: readonly (TopologyNode & Box)[];
  /** `path` is for SVG. */
  readonly edges: readonly (TopologyEdge & { readonly path: string })[];
}
