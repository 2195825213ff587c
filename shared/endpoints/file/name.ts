import type { Callback } from '../../core/context.ts';
import { invalid } from '../../core/errors.ts';
import type { Settings } from '../../core/settings.ts';
import { checkInFileName, strictTemplate } from '../../expressions/template.ts';

export const climbs = (name: string): boolean => /(^|[/\\])\.\.($|[/\\])/.test(name);

/** A file's name from an expression. No value can choose its folder. */
export function nameFrom(written: string, settings: Settings): Callback<unknown, unknown> {
  const read = strictTemplate(written, settings, checkInFileName);
  return (message, context) => {
    const name = String(read(message, context));
    if (climbs(name))
      throw invalid(`${JSON.stringify(name)} cannot name a file: it must not have '..' as a folder`);
    return name;
  };
}
