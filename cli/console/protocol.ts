// What the page asks of the server. Each call is a POST of JSON to `api/NAME`.
import type { CensusResult, Drawing, ErrorGroup, GroupRow } from '../../shared/operations/views.ts';

/** All of it is text, and the page shows it as nothing else. */
export interface MessageView {
  readonly id: string | undefined;
  readonly headers: readonly (readonly [name: string, value: string])[];
  /** JSON is indented. Bytes are in hexadecimal. */
  readonly body: string;
  readonly kind: 'json' | 'text' | 'bytes';
  /** The body is too long, and only its start is here. */
  readonly clipped: boolean;
  /** Tells a dead letter from others with its id. */
  readonly mark?: number | undefined;
  /** It can be replayed with a new body. */
  readonly editable: boolean;
}

export interface Messages {
  readonly messages: readonly MessageView[];
  readonly notes: readonly string[];
}

export interface Chosen {
  readonly stage: string;
  readonly errorKey: string;
}

export interface GroupContents {
  readonly missing: readonly number[];
  readonly failed: readonly { readonly index: number; readonly error: string }[];
  readonly bodies: readonly string[];
  readonly error: string | undefined;
}

type GroupName = Pick<GroupRow, 'stage' | 'step' | 'id'>;

export interface Calls {
  fleet(input: object): {
    readonly name: string;
    readonly broker: string;
    readonly writable: boolean;
    readonly drawing: Drawing;
    /** Those that can be browsed. */
    readonly queues: readonly string[];
  };
  census(input: object): CensusResult & { readonly at: number };
  browse(input: { queue: string; where?: string; limit: number }): Messages;
  errors(input: object): { readonly groups: readonly ErrorGroup[]; readonly notes: readonly string[] };
  letters(input: Chosen): Messages;
  /** It takes the first `count` letters, or the one with the `mark`. Unless they have the `digest` that was shown, it changes nothing. */
  repair(
    input: Chosen & {
      action: 'replay' | 'drop';
      count: number;
      digest: number;
      mark?: number;
      body?: string;
      rate?: number;
    },
  ): {
    readonly chosen: number;
    readonly done: number;
  };
  groups(input: object): { readonly groups: readonly GroupRow[]; readonly more: boolean };
  group(input: GroupName): GroupContents;
  endGroup(input: GroupName & { action: 'complete' | 'drop' }): object;
}

export type Input<Name extends keyof Calls> = Parameters<Calls[Name]>[0];
export type Output<Name extends keyof Calls> = ReturnType<Calls[Name]>;
