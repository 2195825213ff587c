import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { z } from 'zod';
import type { Callback, Context } from '../core/context.ts';
import type { Answer, Output } from '../core/endpoint.ts';
import { ConfigError, ignore, invalid } from '../core/errors.ts';
import { isHeaderValue } from '../core/headers.ts';
import { freshId } from '../core/ids.ts';
import type { MaybePromise } from '../core/maybe-async.ts';
import { EMPTY, type Headers } from '../core/message.ts';
import { checkOptionNames, parseOptions } from '../core/options.ts';
import { describeIssues } from '../core/schema.ts';
import type { Intake, Source } from '../core/work.ts';
import { Inlet, inletOptions } from './inlet.ts';
import type { CustomScheme, EndpointServices, Scheme } from './scheme.ts';
import type { Location } from './uri.ts';

/** One endpoint of your scheme, with its placeholders filled and its options checked. */
export interface OpenEndpoint<Options> extends Pick<Context, 'log' | 'settings'> {
  /** What stands between the scheme and the options. A value that `toD` has put there is still percent-encoded. */
  readonly address: string;
  readonly options: Options;
}

export interface Sender {
  /** Resolve only once the message is safe there. For `request`, the result is the reply's body. */
  readonly send: Callback<unknown, unknown>;
  /** Called when the stage has drained. */
  close?(): unknown;
}

/**
 * Gives the route a message. It resolves once the message may be acknowledged: the route has ended, or the broker
 * has it for a retry or as a dead letter. After a rejection, keep it and give it again.
 */
export type Deliver = (message: { id?: string; body: unknown; headers?: Headers }) => Promise<void>;

export interface SchemeDefinition<Options> {
  /** A Standard Schema for the URI's options, which come as text. */
  readonly options?: StandardSchemaV1<unknown, Options>;
  target?(endpoint: OpenEndpoint<Options>): MaybePromise<Sender>;
  /** Starts to deliver, and returns how to stop that. */
  source?(endpoint: OpenEndpoint<Options>, deliver: Deliver): MaybePromise<() => unknown>;
}

const readingOptions = inletOptions(500);

/** A kind of endpoint of your own, for a fleet's `schemes`. */
export function scheme<Options = object>(name: string, definition: SchemeDefinition<Options>): CustomScheme {
  if (!/^[a-z][a-z0-9+.-]*$/.test(name))
    throw new ConfigError(`${JSON.stringify(name)} cannot name a scheme. Use small letters, digits and '-'`);

  async function opened(location: Location, given: object, { log, settings }: EndpointServices) {
    const schema = definition.options;
    const { shape, entries } = (schema ?? { shape: {} }) as { shape?: object; entries?: object };
    if (shape ?? entries) checkOptionNames(given, Object.keys({ ...shape, ...entries }), location.label);
    const result = (await schema?.['~standard'].validate(given)) ?? { value: {} as Options };
    if (result.issues) throw new ConfigError(`${location.label}: ${describeIssues(result.issues)}`);
    return { address: location.address(), options: result.value, log, settings };
  }

  const target: Scheme['target'] = async (location, services, _, purpose) => {
    if (purpose === 'forward')
      throw new ConfigError(`${location.label} cannot take over a request. Use request`);
    const sender = (await definition.target?.(
      await opened(location, location.options(), services),
    )) as Sender;
    const send = async ({ id, message }: Output, context: Context): Promise<Answer> => ({
      body: await sender.send({ ...message, id }, context),
      headers: EMPTY,
    });
    return { send, request: send, close: async () => await sender.close?.() };
  };
  const source: Scheme['source'] = async (location, services) => {
    const { concurrency, timeout, ...rest } = location.options();
    const reading = parseOptions(readingOptions, { concurrency, timeout }, location.label);
    const endpoint = await opened(location, rest, services);
    const inlet = await Inlet.open(reading, services);
    return new CustomSource(name, reading, inlet, (deliver) => definition.source?.(endpoint, deliver));
  };
  const open = {
    ...('target' in definition && { target }),
    ...('source' in definition && { source, borrowsQueue: () => true }),
  };
  return Object.freeze({ name, open });
}

class CustomSource implements Source {
  readonly concurrency: number;
  readonly timeout: number;
  ready = false;
  private starting: Promise<(() => unknown) | undefined> | undefined;

  constructor(
    readonly name: string,
    reading: z.output<typeof readingOptions>,
    private readonly inlet: Inlet,
    private readonly begin: (deliver: Deliver) => MaybePromise<() => unknown> | undefined,
  ) {
    ({ concurrency: this.concurrency, timeout: this.timeout } = reading);
  }

  async start(intake: Intake): Promise<void> {
    const deliver: Deliver = (message) => {
      if (!('body' in Object(message)))
        return Promise.reject(invalid('deliver takes a message, as in { body }'));
      const { id = freshId(), body, headers = EMPTY } = message;
      if (typeof id !== 'string' || (headers !== EMPTY && !isHeaderValue(headers)))
        return Promise.reject(invalid('Its id must be text, and its headers plain data'));
      return this.inlet.deliver(intake, { id, body, headers });
    };
    await (this.starting = (async () => this.begin(deliver))());
    this.ready = true;
  }

  /** Its own stop comes last, so that it can still acknowledge what was running. */
  async stop(): Promise<void> {
    this.ready = false;
    const [end] = await Promise.all([this.starting?.catch(ignore), this.inlet.close()]);
    await new Promise(setImmediate);
    await end?.();
  }
}
