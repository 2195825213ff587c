import { unescape } from 'node:querystring';
import { z } from 'zod';
import { ConfigError, invalid, Reject } from '../../core/errors.ts';
import type { Exchange } from '../../core/exchange.ts';
import type { AnyCallback, Computed } from '../../core/steps.ts';
import { kindOf } from '../../core/values.ts';
import { parseTemplate } from '../../expressions/template.ts';
import { uriPatterns } from '../../expressions/uri-patterns.ts';
import { type UriTemplate, uriTemplate } from '../../expressions/uri-template.ts';
import { valueFrom } from '../computed.ts';
import type { Toolkit } from '../pattern.ts';

export const allowOption = z.object({
  /** The URIs that a message may name. `*` is any text within one name, and `**` may cross folders. */
  allow: z
    .union([
      z.string().transform((one) => [one]),
      z.array(z.string()).min(1, 'must have a pattern').readonly(),
    ])
    .optional(),
});

export type Allowed = z.input<typeof allowOption>;

const MOST_RECIPIENTS = 10_000;
const SHOWN = 200;

const mustList = (step: string): ConfigError =>
  new ConfigError(
    `${step} lets the message choose where it goes, so it must list what is allowed, as in { allow: ['queue:orders.*'] }`,
  );

function guard(
  allow: readonly string[],
  tools: Toolkit,
  endpointOptions?: readonly string[],
): (uri: unknown) => string {
  const patterns = allow.map((pattern) => tools.settings.fill(pattern));
  const allowed = uriPatterns(patterns);
  for (const pattern of patterns) tools.checkDynamicUri(pattern, [], endpointOptions);
  return (uri) => {
    if (typeof uri !== 'string') throw invalid(`A URI must be text, not ${kindOf(uri)}`);
    if (allowed(uri)) return uri;
    throw new Reject(`${JSON.stringify(uri.slice(0, SHOWN))} is not among the URIs that the step allows`, {
      code: 'DROVER_NOT_ALLOWED',
    });
  };
}

/** A message may name one of the engine's own queues only if the route spells its ending out. */
function notSideQueue(uri: string, written: readonly unknown[]): string {
  const [, ending] = /^(?:queue|\w+mq):[^?]*(\.(?:dead|suspect|retry\.\w+))(\?|$)/i.exec(unescape(uri)) ?? [];
  if (!ending || written.some((text) => typeof text === 'string' && text.includes(ending))) return uri;
  throw invalid(`${JSON.stringify(uri.slice(0, SHOWN))} names one of Drover's own queues`);
}

/** For a step that goes to one place. */
export function oneUri(
  step: string,
  given: Computed,
  allow: readonly string[] | undefined,
  endpointOptions: readonly string[],
  tools: Toolkit,
): (exchange: Exchange) => Promise<string> {
  const { read, open, start, options }: Omit<UriTemplate, 'read'> & { read: AnyCallback } =
    typeof given === 'string' ? uriTemplate(given, tools.settings) : { read: given, open: true, start: '' };
  if (open && !allow) throw mustList(step);
  if (start) tools.checkDynamicUri(start, options, endpointOptions);
  const check = allow ? guard(allow, tools, endpointOptions) : String;
  return async ({ message, context }) =>
    notSideQueue(check(await read(message, context)), [given, allow].flat());
}

/** For a step that goes to several. All are checked before any is used. */
export function manyUris(
  step: string,
  given: Computed,
  allow: readonly string[] | undefined,
  tools: Toolkit,
): (exchange: Exchange) => Promise<string[]> {
  if (!allow) throw mustList(step);
  if (typeof given === 'string' && parseTemplate(given).length > 1)
    throw new ConfigError(
      `${step} takes a function, or one value that holds the list, as in '\${header.to}'`,
    );
  const read = valueFrom(given, tools.settings);
  const check = guard(allow, tools);
  return async ({ message, context }) => {
    const value = await read(message, context);
    const list = typeof value === 'string' ? (value.match(/[^,]+/g) ?? []).map((uri) => uri.trim()) : value;
    if (!Array.isArray(list))
      throw invalid(`${step} needs a list of URIs, or text with commas, but got ${kindOf(list)}`);
    if (list.length > MOST_RECIPIENTS) throw invalid(`${step} takes ${MOST_RECIPIENTS} URIs at most`);
    return list.filter((uri) => uri !== '').map((uri) => notSideQueue(check(uri), allow));
  };
}
