// The room that the map's nodes take. The server lays them out by it, and the page cuts their names to it.
import type { TopologyNode } from '../../shared/operations/views.ts';

const LONGEST_NAME = 28;
/** In pixels: the least size, what a character takes, and what is beside the name. */
const SHAPES = {
  stage: { width: 184, height: 128, character: 9.5, beside: 70 },
  queue: { width: 104, height: 52, character: 7.5, beside: 28 },
  topic: { width: 104, height: 44, character: 7.5, beside: 16 },
  outside: { width: 112, height: 40, character: 7, beside: 12 },
};

/** A stage that is `small` has no rate to chart. */
export function sizeOf({ kind, label }: TopologyNode, small: boolean): { width: number; height: number } {
  const { width, height, character, beside } = { ...SHAPES[kind], ...(small && { width: 148, height: 66 }) };
  const length = Math.min(nameOf({ kind, label }).length, LONGEST_NAME);
  return { width: Math.max(width, Math.ceil(length * character + beside)), height };
}

/** Long names differ most at their end, so the middle goes. */
export function nameOf({ kind, label }: Pick<TopologyNode, 'kind' | 'label'>): string {
  const name = kind === 'outside' ? label.replace(/^\w+:(\/\/)?|\{\{|\}\}/g, '') : label;
  return name.length > LONGEST_NAME ? `${name.slice(0, 8)}…${name.slice(9 - LONGEST_NAME)}` : name;
}
