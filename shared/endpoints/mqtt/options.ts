import { z } from 'zod';
import { booleanOption, durationOption, listOption, numberOption } from '../../core/options.ts';
import { inletOptions } from '../inlet.ts';

const common = z.object({
  /** The default is the environment's `MQTT_URL`. */
  url: z.string().optional(),
  /** With 0, a message may be lost on the way. */
  qos: numberOption(0, 1).default(1),
});

export const mqttTargetOptions = common.extend({
  /** The broker keeps it for subscribers that come later. */
  retain: booleanOption().default(false),
  /** The message's headers that go with it, as user properties. `*` and `?` are wildcards. */
  sendHeaders: listOption().default([]),
});

export const mqttSourceOptions = common.extend({
  ...inletOptions(100).shape,
  /** Replicas share the messages, and get none that is retained. With false, one replica reads at a time. */
  shared: booleanOption().default(true),
  /** How long the broker keeps messages while no replica runs. */
  keep: durationOption(1000).default(7 * 86_400_000),
  /** How long a replica may be silent before another takes its messages over. */
  lease: durationOption(100).default(10_000),
});

export type MqttTargetSettings = z.output<typeof mqttTargetOptions> & { readonly url: string };
export type MqttSourceSettings = z.output<typeof mqttSourceOptions> & { readonly url: string };
export type MqttOptions = z.input<typeof mqttTargetOptions> & z.input<typeof mqttSourceOptions>;
