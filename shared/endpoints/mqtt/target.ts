import { systemClock, within } from '../../core/clock.ts';
import type { Context } from '../../core/context.ts';
import type { Output } from '../../core/endpoint.ts';
import {
  codeOf,
  ConfigError,
  DroverError,
  invalid,
  messageOf,
  Reject,
  Unavailable,
} from '../../core/errors.ts';
import type { Target } from '../../core/exchange.ts';
import type { Codec } from '../../core/format.ts';
import { omitHeaders, RESERVED_PREFIX } from '../../core/headers.ts';
import { headersOfTrace, TRACE_HEADERS, traceIn } from '../../core/trace-context.ts';
import { freshId } from '../../core/ids.ts';
import { Link } from '../../core/link.ts';
import { wildcard } from '../../core/options.ts';
import { Semaphore } from '../../core/semaphore.ts';
import { asBuffer, asKey } from '../../core/values.ts';
import { encodeBody } from '../../formats/by-value.ts';
import { whole } from '../../formats/content.ts';
import type { EndpointServices } from '../scheme.ts';
import { type Connection, dial, loadMqtt, MQTT, whileConnected } from './dial.ts';
import type { MqttTargetSettings } from './options.ts';
import { checkTopic, isMqttText } from './topics.ts';

interface Publishing extends Connection {
  /** As many as the broker takes unconfirmed. */
  readonly window: Semaphore;
  readonly largest: number;
}

/** Bad topic name, too large, bad payload, and retain or QoS not supported. */
const FINAL = new Set(['144', '149', '153', '154', '155']);
const LARGEST_PACKET = 268_435_455;

function userPropertiesOf({ id, message }: Output, patterns: readonly RegExp[]): Record<string, string> {
  const chosen = Object.entries(omitHeaders(message.headers, TRACE_HEADERS)).filter(
    ([name]) => !name.startsWith(RESERVED_PREFIX) && patterns.some((pattern) => pattern.test(name)),
  );
  const trace = Object.entries(headersOfTrace(traceIn(message.headers)));
  return Object.fromEntries(
    [...chosen, ...trace, [`${RESERVED_PREFIX}id`, id] as const].map(([name, value]) => {
      const text = value === '' ? value : asKey(value);
      if (text === undefined || !isMqttText(name) || !isMqttText(text))
        throw invalid(
          `MQTT takes the header ${JSON.stringify(name)} only as short text with no control character`,
        );
      return [name, text];
    }),
  );
}

/** All of a process's sends to one broker share a connection. */
export async function openMqttTarget(
  topic: string,
  { url, qos, retain, sendHeaders }: MqttTargetSettings,
  codec: Codec | undefined,
  { sharing, log, connectTimeout }: EndpointServices,
): Promise<Target> {
  try {
    checkTopic(topic);
  } catch (error) {
    throw new ConfigError(messageOf(error));
  }
  await loadMqtt();
  const connect = async (server: URL, lost: (cause: unknown) => void): Promise<Publishing> => {
    const { client, limits } = await dial(server, { clientId: `drover-${freshId().slice(0, 16)}` }, lost);
    return {
      client,
      window: new Semaphore(limits.receiveMaximum ?? 1000),
      largest: limits.maximumPacketSize ?? LARGEST_PACKET,
    };
  };
  const make = () => {
    const link = new Link<Publishing>({ ...MQTT, connect }, { url, log, connectTimeout });
    return { link, opened: link.open() };
  };
  const { value, release } = sharing.take(['mqtt', url], make, (shared) => shared.link.close());
  const { link, opened } = value;
  await opened.catch(async (cause: unknown) => {
    await release();
    throw cause;
  });
  const patterns = sendHeaders.map((pattern) => wildcard(pattern, 'i'));

  async function send(output: Output, context: Context): Promise<void> {
    const { message } = output;
    const { content, contentType } = await encodeBody(message.body, codec, output.contentType, {
      message,
      context,
    });
    const payload = asBuffer(await whole(content));
    const properties = {
      ...(isMqttText(contentType) && { contentType }),
      userProperties: userPropertiesOf(output, patterns),
    };
    await link.call(async (connection, deadline) => {
      const { client, window, largest } = connection;
      if (payload.length + Buffer.byteLength(topic + JSON.stringify(properties)) > largest)
        throw new Reject(`The message is over the ${largest} bytes that ${link.label} takes`, {
          code: 'DROVER_TOO_LARGE',
        });
      const gone = () => new Unavailable(`The connection to ${link.label} ended before it confirmed`);
      await window.acquire();
      try {
        if (!client.connected) throw gone();
        const sent = whileConnected(
          client,
          client.publishAsync(topic, payload, { qos: qos as 0 | 1, retain, properties }),
          gone,
        );
        if (await within(systemClock, deadline - Date.now(), sent)) return;
        link.replace(connection, 'it confirms nothing');
        throw gone();
      } catch (cause) {
        if (cause instanceof DroverError) throw cause;
        const problem = `Refused by ${link.label}: ${messageOf(cause)}`;
        if (FINAL.has(codeOf(cause) ?? '')) throw new Reject(problem);
        throw client.connected && codeOf(cause) !== '151'
          ? new DroverError('DROVER_MQTT_REFUSED', problem)
          : gone();
      } finally {
        window.release();
      }
    });
  }
  return { send, request: () => Promise.reject(new ConfigError('MQTT takes no requests')), close: release };
}
