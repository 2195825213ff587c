import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError, messageOf } from '../core/errors.ts';
import { checkName } from '../core/options.ts';
import { isPlainObject } from '../core/values.ts';
import { decodeText } from '../formats/content.ts';

/** The profile's file, then the base file, from the fleet file's folder. Only the base file may be absent. */
export async function readSettingsFiles(folder: string, profile?: string): Promise<Record<string, string>[]> {
  const base = join(folder, 'settings.yaml');
  const paths = existsSync(base) ? [base] : [];
  if (profile) {
    const path = join(folder, `settings.${checkName('profile', profile)}.yaml`);
    if (!existsSync(path)) throw new ConfigError(`The profile '${profile}' has no file at ${path}`);
    paths.unshift(path);
  }
  return Promise.all(paths.map(readSettingsFile));
}

async function readSettingsFile(path: string): Promise<Record<string, string>> {
  const { parse } = await import('yaml');
  try {
    // Every value stays the text that was written: 007 is not 7, and no is not false.
    const document: unknown = parse(decodeText(readFileSync(path)).replace(/\r\n?/g, '\n'), {
      schema: 'failsafe',
      logLevel: 'error',
    });
    if (document === null || document === '') return {};
    if (!isPlainObject(document)) throw new Error('it must hold lines of the form key: value');
    return Object.fromEntries(flatten(document, ''));
  } catch (cause) {
    // After its first line, the parser's message quotes the file, which may hold secrets.
    throw new ConfigError(`Cannot read ${path}: ${messageOf(cause).replace(/:?\n[^]*/, '')}`);
  }
}

function flatten(values: Record<string, unknown>, prefix: string): [string, string][] {
  return Object.entries(values).flatMap(([name, value]): [string, string][] => {
    if (isPlainObject(value)) return flatten(value, `${prefix}${name}.`);
    if (typeof value !== 'string') throw new Error(`'${prefix}${name}' must be a single value`);
    return [[prefix + name, value]];
  });
}
