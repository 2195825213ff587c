import { z } from 'zod';
import { parseOptions } from '../core/options.ts';
import { textOf } from '../expressions/template.ts';
import { valueFrom } from './computed.ts';
import { afterCallback, type Pattern } from './pattern.ts';

const logOptions = z.object({
  /** A line below the process's own level is not written. */
  level: z.enum(['debug', 'info', 'warn', 'error']).default('info'),
});

export type LogOptions = z.input<typeof logOptions>;

export const log: Pattern<'log'> = ({ id, text, options }, next, { settings }) => {
  const { level } = parseOptions(logOptions, options, 'log', settings);
  return afterCallback(id, valueFrom(text, settings), (exchange, line) => {
    exchange.context.log[level]({ step: id }, textOf(line));
    return next(exchange);
  });
};
