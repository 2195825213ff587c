import { isAbsolute, relative, resolve, sep } from 'node:path';
import type { Callback, Context } from '../../core/context.ts';
import type { Output } from '../../core/endpoint.ts';
import { invalid } from '../../core/errors.ts';
import { HEADER } from '../../core/headers.ts';
import type { Settings } from '../../core/settings.ts';
import { checkInFileName, strictTemplate } from '../../expressions/template.ts';
import { WORK_FOLDER } from './disk.ts';

const climbs = (name: string): boolean => /(^|[/\\])\.\.($|[/\\])/.test(name);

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

/** Where a message's file is to go. It rejects a name that leaves the folder. */
export async function pathFor(
  writing: { folder: string; name?: string | Callback<unknown, unknown> | undefined },
  { id, message }: Output,
  context: Context,
): Promise<string> {
  const { folder, name: naming = message.headers[HEADER.fileName] ?? id } = writing;
  const name = typeof naming === 'function' ? await naming(message, context) : naming;
  if (
    typeof name === 'string' &&
    !name.includes('\0') &&
    !isAbsolute(name) &&
    !(naming === name && climbs(name))
  ) {
    const path = resolve(folder, name);
    const [first] = relative(folder, path).split(sep);
    if (first && first !== '..' && first !== WORK_FOLDER) return path;
  }
  throw invalid(
    `${JSON.stringify(String(name))} cannot name a file: it must be a path inside ${folder}, and not in ${WORK_FOLDER}`,
  );
}
