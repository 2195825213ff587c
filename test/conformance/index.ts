import { brokerConformance } from './broker.ts';
import { deliveryConformance } from './delivery.ts';
import { hostileConformance } from './hostile.ts';
import { limitConformance } from './limits.ts';
import { operationsConformance } from './operations.ts';
import { patternConformance } from './patterns.ts';
import { routingConformance } from './routing.ts';
import type { Subject } from './subject.ts';

/** The one suite that every broker passes. */
export function conformance(subject: Subject): void {
  brokerConformance(subject);
  deliveryConformance(subject);
  routingConformance(subject);
  patternConformance(subject);
  operationsConformance(subject);
  hostileConformance(subject);
  limitConformance(subject);
}
