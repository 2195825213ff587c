import { messageOf } from '../core/errors.ts';
import { plural } from '../core/values.ts';
import type { Settlement } from '../worker/observer.ts';
import type { Rig } from './rig.ts';

export function describeRetries(waiting: readonly Settlement[]): string[] {
  return waiting
    .slice(0, 1)
    .map(
      ({ stage, step, error }) =>
        `${plural(waiting.length, 'message')} waiting for a retry. ${stage}, step ${step}, failed with: ${messageOf(error)}.`,
    );
}

/** The usual reasons why a message has not come. */
export function hintsOf({ retrying, crew, openGroups, pace }: Rig): string[] {
  const parked = crew.stages.flatMap(({ name, units }) => units.map(({ step }) => `${name}, step ${step}`));
  const waits = [
    ...describeRetries(retrying),
    ...(parked.length > 0
      ? [`${plural(parked.length, 'message')} waiting in ${[...new Set(parked)].join('; ')}.`]
      : []),
    ...[...openGroups].flatMap(([place, open]) =>
      open > 0 ? `${plural(open, 'group')} open in ${place}.` : [],
    ),
  ];
  return [
    ...(waits.length > 0 ? [`${waits.join(' ')} Move the clock with t.clock.advance.`] : []),
    ...(pace.leftRunning
      ? [
          `The clock moved on while ${pace.leftRunning} was running. If that is only slow, raise testFleet's hangAfter.`,
        ]
      : []),
  ];
}
