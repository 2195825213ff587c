import { z } from 'zod';
import { parseOptions } from '../core/options.ts';
import { afterCallback, type Pattern } from './pattern.ts';

const logOptions = z.object({ level: z.enum(['debug', 'info', 'warn', 'error']).default('info') });

export type LogOptions = z.input<typeof logOptions>;

export const log: Pattern<'log'> = ({ id, text, options }, next, { settings }) => {
  const { level } = parseOptions(logOptions, options, 'log', settings);
  const fixed = typeof text === 'string' ? settings.fill(text) : undefined;
  return afterCallback(id, typeof text === 'string' ? () => fixed : text, (exchange, line) => {
    exchange.context.log[level]({ step: id }, String(line));
    return next(exchange);
  });
};
