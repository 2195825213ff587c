import type { StepKind } from '../core/steps.ts';
import { aggregate } from './aggregate.ts';
import { choice } from './choice.ts';
import { enrich } from './enrich.ts';
import { filter } from './filter.ts';
import { gather } from './gather.ts';
import { log } from './log.ts';
import { map } from './map.ts';
import { marshal } from './marshal.ts';
import type { Pattern } from './pattern.ts';
import { request } from './request.ts';
import { send } from './send.ts';
import { setHeader } from './set-header.ts';
import { split } from './split/index.ts';
import { tap } from './tap.ts';
import { unmarshal } from './unmarshal.ts';

export const PATTERNS: { readonly [Kind in StepKind]: Pattern<Kind> } = {
  aggregate,
  choice,
  enrich,
  filter,
  forward: send,
  gather,
  log,
  map,
  marshal,
  request,
  setHeader,
  split,
  tap,
  to: send,
  unmarshal,
};
