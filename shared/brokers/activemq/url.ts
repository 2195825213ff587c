import { z } from 'zod';
import { numberOption, parseOptions } from '../../core/options.ts';

const file = z.string().optional();

const urlOptions = z.object({
  /** In seconds, as on RabbitMQ. */
  heartbeat: numberOption(1, 3600)
    .default(10)
    .transform((seconds) => 1000 * seconds),
  /** With `utf8`, text is never written in Java's own UTF-8. */
  text: z.enum(['auto', 'utf8']).default('auto'),
  cacertfile: file,
  certfile: file,
  keyfile: file,
});

export const readOptions = ({ searchParams }: URL): z.output<typeof urlOptions> =>
  parseOptions(urlOptions, Object.fromEntries(searchParams), 'its URL');
