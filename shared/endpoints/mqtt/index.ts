import { type Endpoint, formatAndOptions, type HandleArguments, toEndpoint } from '../../core/endpoint.ts';
import { ConfigError } from '../../core/errors.ts';
import { type Format, openCodecs } from '../../core/format.ts';
import { HEADER } from '../../core/headers.ts';
import type { Message } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import type { Scheme } from '../scheme.ts';
import { escapeAddress, serverUrl } from '../uri.ts';
import { type MqttOptions, mqttSourceOptions, mqttTargetOptions } from './options.ts';
import { checkPattern } from './topics.ts';

type Formats = Readonly<Record<string, Format | undefined>>;

/** A handle may have the options of both ends. */
function optionsFor(own: object, other: object, given: Record<string, unknown>) {
  return Object.fromEntries(
    Object.entries(given).filter(([name]) => name in own || !(name in other || name === 'formats')),
  );
}

export const mqttScheme: Scheme = {
  borrowsQueue: () => true,
  sendOptions: Object.keys(mqttTargetOptions.shape),

  async target(location, services, endpoint, purpose) {
    const { label } = location;
    if (purpose !== 'to' || endpoint.options.formats)
      throw new ConfigError(`${label}: MQTT takes only to, with one topic`);
    const options = parseOptions(
      mqttTargetOptions,
      optionsFor(mqttTargetOptions.shape, mqttSourceOptions.shape, location.options()),
      label,
    );
    const url = serverUrl('mqtt', options.url, 'MQTT_URL', services.settings);
    const { codec } = await openCodecs(endpoint, services.settings);
    return (await import('./target.ts')).openMqttTarget(
      location.address(),
      { ...options, url },
      codec,
      services,
    );
  },

  async source(location, services, endpoint) {
    const { settings } = services;
    const given = optionsFor(mqttSourceOptions.shape, mqttTargetOptions.shape, location.options());
    const options = parseOptions(mqttSourceOptions, given, location.label);
    const url = serverUrl('mqtt', options.url, 'MQTT_URL', settings);
    const formats = endpoint.options.formats as Formats | undefined;
    const subscriptions = [];
    for (const [written, format] of Object.entries(formats ?? { [location.address()]: endpoint.format })) {
      const { codec } = await openCodecs({ format }, settings);
      subscriptions.push({
        written,
        pattern: checkPattern(formats ? settings.fill(written) : written),
        codec,
      });
    }
    if (subscriptions.length === 0) throw new ConfigError('mqtt has no pattern');
    return (await import('./source.ts')).MqttSource.open(subscriptions, { ...options, url }, services);
  },
};

type BodyOf<Given> = Given extends Format<never, infer Body> ? Body : unknown;

export interface MqttTopics<Patterns extends Formats> extends Endpoint<
  never,
  BodyOf<Patterns[keyof Patterns]>
> {
  /** For `when` and `filter`: whether a message came by this pattern, and so has its type. */
  by<Pattern extends keyof Patterns>(
    pattern: Pattern,
  ): (message: Message) => message is Message<BodyOf<Patterns[Pattern]>>;
}

/** A topic to publish to, or a pattern to subscribe to, with the format of its bodies. */
export function mqtt<In = unknown, Out = unknown>(
  topic: string,
  ...rest: HandleArguments<In, Out, MqttOptions>
): Endpoint<In, Out, never>;
/** Several patterns to subscribe to on one connection, each with its own format. */
export function mqtt<const Patterns extends Formats>(
  patterns: Patterns,
  options?: MqttOptions,
): MqttTopics<Patterns>;
export function mqtt(topics: string | Formats, ...rest: unknown[]): Endpoint {
  const [format, options] = formatAndOptions('mqtt', rest as HandleArguments<never, unknown, MqttOptions>);
  if (typeof topics === 'string')
    return toEndpoint({ uri: `mqtt:${escapeAddress(topics)}`, options: {}, format }, options);
  if (format) throw new ConfigError("mqtt takes each pattern's format beside it, as in { 'a/+': json() }");
  const by = (pattern: string) => (message: Message) => message.headers[HEADER.mqttPattern] === pattern;
  const handle = {
    uri: `mqtt:${escapeAddress(Object.keys(topics).join(','))}`,
    options: { formats: topics },
    by,
  };
  return toEndpoint(handle, options);
}
