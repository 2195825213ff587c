import type { Logger } from '../core/context.ts';
import { codeOf, messageOf } from '../core/errors.ts';
import type { Settings } from '../core/settings.ts';
import { isPlainObject } from '../core/values.ts';

const DEEPEST = 10;

/** A logger that passes all its text through `mask` first, that in fields too. */
export function maskedLog(log: Logger, mask: (text: string) => string): Logger {
  function hide(value: unknown, depth = 0): unknown {
    if (typeof value === 'string') return mask(value);
    if (typeof value === 'number') return mask(String(value)) === String(value) ? value : mask(String(value));
    if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
    if (depth > DEEPEST) return '...';
    if (value instanceof Error)
      return Object.assign(new Error(messageOf(value, mask)), { code: hide(codeOf(value)) });
    if (Array.isArray(value)) return value.map((item) => hide(item, depth + 1));
    if (!isPlainObject(value) && 'toJSON' in value)
      return hide((value as { toJSON(): unknown }).toJSON(), depth + 1);
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, hide(item, depth + 1)]));
  }
  const method =
    (level: 'debug' | 'info' | 'warn' | 'error') =>
    (...args: unknown[]): void =>
      log[level](...(args.map((argument) => hide(argument)) as [object, string]));
  return {
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
    child: (fields) => maskedLog(log.child(hide(fields) as typeof fields), mask),
  };
}

/** Masks an error and its causes in place, so that it keeps its class. */
export function hideSecrets(error: unknown, settings: Settings, depth = 0): unknown {
  if (typeof error === 'string') return settings.mask(error);
  if (!(error instanceof Error) || depth > DEEPEST) return error;
  const hidden = {
    message: hideSecrets(error.message, settings),
    stack: hideSecrets(error.stack, settings),
    cause: hideSecrets(error.cause, settings, depth + 1),
  };
  for (const [name, value] of Object.entries(hidden)) {
    if (value !== error[name as keyof Error])
      Reflect.defineProperty(error, name, { value, configurable: true, writable: true });
  }
  return error;
}
