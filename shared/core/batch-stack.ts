import { invalid } from './errors.ts';
import { MOST_PARTS } from './limits.ts';

/** Which part of which batch a message is. */
export interface Membership {
  /** The name that the split and its gather share. */
  readonly name: string;
  /** One run of that split. */
  readonly batch: string;
  readonly index: number;
  /** Tells a supplementary emission of an inner batch from the first, which has the same index. */
  readonly extra?: string | undefined;
}

/** Outermost first. A split pushes, and its gather pops. */
export type BatchStack = readonly Membership[];

export const NO_BATCHES: BatchStack = Object.freeze([]);

const ENTRY = /^([\w.-]+):([0-9a-f]{32}):(\d{1,8})(?::([0-9a-f]{32}))?$/;

export function formatBatchStack(stack: BatchStack): string {
  return stack
    .map(({ name, batch, index, extra }) => `${name}:${batch}:${index}${extra ? `:${extra}` : ''}`)
    .join(',');
}

export function parseBatchStack(text: unknown): BatchStack {
  if (text === undefined || text === '') return NO_BATCHES;
  return (typeof text === 'string' ? text : '').split(',').map((entry) => {
    const [, name, batch, index, extra] = ENTRY.exec(entry) ?? [];
    if (name && batch && Number(index) < MOST_PARTS) return { name, batch, index: Number(index), extra };
    throw invalid('The header drover_batch is malformed');
  });
}
