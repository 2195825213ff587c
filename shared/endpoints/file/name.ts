import type { Callback } from '../../core/context.ts';
import { invalid } from '../../core/errors.ts';
import type { Settings } from '../../core/settings.ts';
import { asKey, kindOf } from '../../core/values.ts';
import type { Read } from '../../expressions/references.ts';
import { joinPieces, parseTemplate } from '../../expressions/template.ts';

export const climbs = (name: string): boolean => /(^|[/\\])\.\.($|[/\\])/.test(name);

/** A file's name from an expression. A value that is absent is an error, since files would then share a name. */
export function nameFrom(written: string, settings: Settings): Callback<unknown, unknown> {
  const pieces = parseTemplate(written).map((piece) => {
    if (typeof piece === 'string') return piece;
    const read: Read = (message, scope) => {
      const value = piece.read(message, scope);
      const text = value === '' ? value : asKey(value);
      if (text === undefined)
        throw invalid(`A file's name needs text or a number for ${piece.source}, not ${kindOf(value)}`);
      return text;
    };
    return { ...piece, read };
  });
  const read = joinPieces(pieces, settings);
  return (message, context) => {
    const name = String(read(message, context));
    if (climbs(name))
      throw invalid(`${JSON.stringify(name)} cannot name a file: it must not have '..' as a folder`);
    return name;
  };
}
