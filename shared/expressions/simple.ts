import type { Callback } from '../core/context.ts';
import type { Settings } from '../core/settings.ts';
import type { Read } from './references.ts';
import { joinPieces, parseTemplate } from './template.ts';

/**
 * An expression, for wherever a callback is taken. A lone `${x}` keeps its type, which is taken on trust to be `Value`.
 * A mistake in it throws here.
 */
export function simple<Value = string>(expression: string): Callback<unknown, Value> {
  const pieces = parseTemplate(expression);
  const filled = new WeakMap<Settings, Read>();
  const callback: Callback<unknown, Value> = (message, context) => {
    let read = filled.get(context.settings);
    if (!read) filled.set(context.settings, (read = joinPieces(pieces, context.settings)));
    return read(message, context) as Value;
  };
  // So that its placeholders are checked at the start.
  return Object.assign(callback, { expression });
}
