import { z } from 'zod';
import { durationOption, listOption, sizeOption } from '../../../core/options.ts';
import { inletOptions } from '../../inlet.ts';
import { transportOptions } from '../client/options.ts';

export const eventOptions = transportOptions.omit({ connections: true, timeout: true }).extend({
  ...inletOptions(500).shape,
  /** The streams to follow. */
  urls: z.array(z.string()).min(1, 'must have a URL').readonly(),
  /** Sent when a stream is opened. */
  headers: z.record(z.string(), z.string()).default({}),
  /** The types of event to take. The default is all. */
  events: listOption().optional(),
  /** How long a stream may be silent, comments included, before it is opened again. */
  idle: durationOption().default(300_000),
  /** The wait before a stream is opened again, until the server states one. It grows to 30s while the server is away. */
  reconnect: durationOption().default(1000),
  /** The largest event. One that is larger is dead-lettered without its data. */
  maxSize: sizeOption().default(1024 ** 2),
  /** How long a replica may be silent before another takes the streams over. */
  lease: durationOption(100).default(10_000),
});

export type EventSettings = z.output<typeof eventOptions>;
