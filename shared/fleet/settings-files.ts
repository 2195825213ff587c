import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError, messageOf } from '../core/errors.ts';
import { checkName } from '../core/options.ts';
import { Settings, type SettingsSources } from '../core/settings.ts';
import { decodeSaved } from '../formats/saved-text.ts';
import type { Fleet } from './fleet.ts';
import { parseEnv, parseProperties, parseYaml } from './settings-formats.ts';

type Parse = (text: string) => [string, string][] | Promise<[string, string][]>;

/** `*` is `.PROFILE`, or nothing for a base file. An earlier one beats a later one. */
const FILES: [name: string, parse: Parse][] = [
  ['.env*', parseEnv],
  ['settings*.env', parseEnv],
  ['settings*.properties', parseProperties],
  ['settings*.yaml', parseYaml],
  ['settings*.yml', parseYaml],
];

/** A base file, or any profile's. */
export const isSettingsFile = (name: string): boolean =>
  FILES.some(([each]) =>
    new RegExp(`^${each.replaceAll('.', '\\.').replace('*', '(\\.[\\w.-]+)?')}$`).test(name),
  );

export interface SettingsPlaces extends Pick<SettingsSources, 'overrides' | 'env' | 'howToSet'> {
  /** Where the settings files are. With none, no file is read. */
  readonly folder?: string | undefined;
  readonly profile?: string | undefined;
}

export async function loadSettings(
  fleet: Fleet,
  { folder, profile, ...sources }: SettingsPlaces,
): Promise<Settings> {
  const files = folder === undefined ? [] : await readSettingsFiles(folder, profile);
  return new Settings({ ...sources, fleet: fleet.name, declared: fleet.settings, files, readSecret });
}

/** The profile's files, then the base files. Only the base may have none. */
export async function readSettingsFiles(folder: string, profile?: string): Promise<Record<string, string>[]> {
  const present = (suffix: string) =>
    FILES.map(([name, parse]) => ({ path: join(folder, name.replace('*', suffix)), parse })).filter(
      ({ path }) => existsSync(path),
    );
  const own = profile ? present(`.${checkName('profile', profile)}`) : [];
  if (profile && own.length === 0) {
    const path = join(folder, `settings.${profile}.yaml`);
    throw new ConfigError(
      `The profile '${profile}' has no file at ${path}, nor one that ends in .properties or .env`,
    );
  }
  return Promise.all(
    [...own, ...present('')].map(async ({ path, parse }) => {
      try {
        return Object.fromEntries(await parse(readText(path).replace(/\r\n?/g, '\n')));
      } catch (cause) {
        // After its first line, a parser's message quotes the file, which may hold secrets.
        throw new ConfigError(`Cannot read ${path}: ${messageOf(cause).replace(/:?\n[^]*/, '')}`);
      }
    }),
  );
}

function readText(path: string): string {
  const text = decodeSaved(readFileSync(path), 'Save the file as UTF-8');
  if (text.includes('\0')) throw new Error('it is not text. Save it as UTF-8');
  return text;
}

/** Editors and `echo` add a line end, which is not part of the secret. */
function readSecret(path: string): string {
  try {
    const secret = readText(path).replace(/[\r\n]\s*$/, '');
    if (secret === '') throw new Error('it is empty');
    return secret;
  } catch (cause) {
    throw new ConfigError(`Cannot read the secret in ${path}: ${messageOf(cause)}`);
  }
}
