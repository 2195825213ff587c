import type { StepKind } from '../core/steps.ts';
import { aggregate } from './aggregate.ts';
import { choice } from './choice.ts';
import { circuitBreaker } from './circuit-breaker/index.ts';
import { claimCheck } from './claim-check.ts';
import { delay } from './delay.ts';
import { recipientList } from './dynamic/recipient-list.ts';
import { routingSlip } from './dynamic/routing-slip.ts';
import { toDynamic } from './dynamic/to-dynamic.ts';
import { enrich } from './enrich/index.ts';
import { filter } from './filter.ts';
import { gather } from './gather.ts';
import { idempotent, idempotentBlock } from './idempotent/index.ts';
import { loadBalance } from './load-balance.ts';
import { log } from './log.ts';
import { loop } from './loop.ts';
import { map } from './map.ts';
import { marshal } from './marshal.ts';
import { multicast } from './multicast.ts';
import type { Pattern } from './pattern.ts';
import { pollEnrich } from './poll-enrich.ts';
import { removeHeaders } from './remove-headers.ts';
import { request } from './request.ts';
import { resequence } from './resequence.ts';
import { retryInPlace } from './retry-in-place.ts';
import { send } from './send.ts';
import { setHeader } from './set-header.ts';
import { setProperty } from './set-property.ts';
import { splitBlock } from './split/block.ts';
import { split } from './split/index.ts';
import { stop } from './stop.ts';
import { tap } from './tap.ts';
import { throttle } from './throttle/index.ts';
import { timeout } from './timeout.ts';
import { transaction } from './transaction.ts';
import { tryCatch } from './try.ts';
import { unmarshal } from './unmarshal.ts';
import { validate } from './validate.ts';
import { wireTap } from './wire-tap.ts';

export const PATTERNS: { readonly [Kind in StepKind]: Pattern<Kind> } = {
  aggregate,
  choice,
  circuitBreaker,
  claimCheck,
  delay,
  enrich,
  filter,
  forward: send,
  gather,
  idempotent,
  idempotentBlock,
  loadBalance,
  log,
  loop,
  map,
  marshal,
  multicast,
  pollEnrich,
  recipientList,
  removeHeaders,
  request,
  requestD: toDynamic,
  resequence,
  retryInPlace,
  routingSlip,
  setHeader,
  setProperty,
  split,
  splitBlock,
  stop,
  tap,
  throttle,
  timeout,
  to: send,
  toD: toDynamic,
  transaction,
  try: tryCatch,
  unmarshal,
  validate,
  wireTap,
};
