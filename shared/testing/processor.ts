import type { Callback, Resource } from '../core/context.ts';
import { EMPTY, type Headers, type Message } from '../core/message.ts';
import type { Setting } from '../core/settings.ts';
import { stepsOf } from '../core/steps.ts';
import { fleet } from '../fleet/fleet.ts';
import type { Piece } from '../route/builder.ts';
import { route } from '../route/route.ts';
import type { LogLine } from './logs.ts';
import type { TestFleetOptions } from './rig.ts';
import { testFleet } from './test-fleet.ts';

export interface ProcessorInput<Body> extends Pick<
  TestFleetOptions,
  'settings' | 'now' | 'hangAfter' | 'timeout'
> {
  readonly body: Body;
  readonly id?: string;
  readonly headers?: Headers;
  readonly properties?: Message['properties'];
  /** What `use` gives for each. */
  readonly resources?: readonly (readonly [Resource<unknown>, unknown])[];
  /** The fleet's declared settings, for their defaults and masks. */
  readonly declared?: readonly Setting[];
  /** The lines that are logged are added to it. */
  readonly logs?: LogLine[];
}

/** Runs a piece of route on one message. Resolves to the message that it ends with, or undefined if it ends early or is delayed by over an hour. After a split, that is the last part. */
export async function testSteps<In, Out>(
  piece: Piece<In, Out>,
  input: ProcessorInput<In>,
): Promise<Message<Out> | undefined> {
  const {
    body,
    id = 'message-1',
    headers,
    properties = EMPTY,
    resources = [],
    declared,
    logs,
    settings,
    now,
    hangAfter,
    timeout,
  } = input;
  let result: Message<Out> | undefined;
  let alone = route('test')
    .from<In>('direct:test')
    .uses(...resources.map(([resource]) => resource));
  for (const [name, value] of Object.entries(properties)) alone = alone.setProperty(name, () => value);
  const whole = alone
    .pipe(piece)
    .tap((message) => void (result = message))
    .id('result');

  const delays = stepsOf(whole.definition).some(({ kind }) => kind === 'delay');
  const t = testFleet(fleet({ name: 'test', routes: [whole], settings: declared }), {
    settings,
    now,
    hangAfter,
    timeout,
    broker: 'memory',
    env: {},
  });
  for (const [resource, value] of resources) t.provide(resource, value);
  try {
    await t.start();
    let over = false;
    const sent = t.send('direct:test', body, { id, headers }).finally(() => (over = true));
    // A piece may wait, or retry in place. Its route's own timeout ends that.
    await Promise.all([
      sent,
      t.idle().then(() => t.clock.advance('1h', () => over && (result !== undefined || !delays))),
    ]);
    return result;
  } finally {
    logs?.push(...t.logs.filter(({ msg }) => !String(msg).startsWith('Given up: ')));
    await t.stop();
  }
}

/** Calls one callback as a route would, with a message and a context. Resolves to its result, or rejects with its error. */
export async function testProcessor<Body, Result>(
  callback: Callback<Body, Result>,
  input: ProcessorInput<Body>,
): Promise<Result> {
  return (await testSteps<Body, Result>((block) => block.map(callback), input))?.body as Result;
}
