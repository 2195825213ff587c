import { z } from 'zod';
import type { Context } from '../core/context.ts';
import type { Answer, Output } from '../core/endpoint.ts';
import { booleanOption, numberOption, parseOptions } from '../core/options.ts';
import { textOf } from '../expressions/template.ts';
import type { Scheme } from './scheme.ts';

export const logOptions = z.object({
  /** `debug`, `info`, `warn` or `error`. */
  level: z.enum(['debug', 'info', 'warn', 'error']).default('info'),
  /** The line has the body. */
  showBody: booleanOption().default(true),
  /** The line has the headers. */
  showHeaders: booleanOption().default(false),
  /** The most characters of the body. */
  maxChars: numberOption(1).default(1000),
});

/** Logs the message under a name. A request is answered with the message itself. */
export const logScheme: Scheme = {
  sendOptions: Object.keys(logOptions.shape),

  target(location, { settings }) {
    const { level, showBody, showHeaders, maxChars } = parseOptions(
      logOptions,
      location.options(),
      location.label,
    );
    const name = location.address();
    const shown = (body: unknown): string => {
      // Before it is cut, or half of a secret could stay.
      const text = settings.mask(textOf(body));
      return text.length > maxChars ? `${text.slice(0, maxChars)}...` : text;
    };
    const write = ({ message }: Output, { log }: Context): Promise<Answer> => {
      const { body, headers } = message;
      log[level]({ ...(showHeaders && { headers }), ...(showBody && { body: shown(body) }) }, name);
      return Promise.resolve({ body, headers });
    };
    return { send: write, request: write };
  },
};
