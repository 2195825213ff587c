import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError, messageOf } from '../core/errors.ts';
import { checkName } from '../core/options.ts';
import { Settings, type SettingsSources } from '../core/settings.ts';
import { decodeText, encodingOf } from '../formats/content.ts';
import type { Fleet } from './fleet.ts';
import { lineOf, parseEnv, parseProperties, parseYaml } from './settings-formats.ts';

type Parse = (text: string) => [string, string][] | Promise<[string, string][]>;

/** `*` is `.PROFILE`, or nothing for a base file. An earlier one beats a later one. */
const FILES: [name: string, parse: Parse][] = [
  ['.env*', parseEnv],
  ['settings*.env', parseEnv],
  ['settings*.properties', parseProperties],
  ['settings*.yaml', parseYaml],
  ['settings*.yml', parseYaml],
];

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

/** The characters that Windows-1252 has in place of Latin-1's controls, from 0x80. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Bytes that Western text does not have: three beyond ASCII in a row, a piece of UTF-8, or one that has no character. */
const OTHER_CODE_PAGE = /[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]/;

/** Not by TextDecoder, which some releases of Node.js 20 and 22 treat as Latin-1. */
function fromWindows1252(bytes: Buffer): string {
  const text = bytes.toString('latin1');
  const odd = text.search(OTHER_CODE_PAGE);
  if (odd >= 0)
    throw new Error(`line ${lineOf(text, odd)} is neither UTF-8 nor Windows-1252. Save the file as UTF-8`);
  return text.replace(/[\x80-\x9f]/g, (control) => WINDOWS_1252.charAt(control.charCodeAt(0) - 0x80));
}

/** UTF-8, UTF-16 with a byte-order mark, or else what a Western Windows calls ANSI. */
function readText(path: string): string {
  const bytes = readFileSync(path);
  const marked = encodingOf(bytes) !== 'utf-8' || bytes.subarray(0, 3).equals(Buffer.from('\ufeff'));
  const text = marked || isUtf8(bytes) ? decodeText(bytes) : fromWindows1252(bytes);
  if (text.includes('\0'))
    throw new Error('it is not text, or is UTF-16 with no byte-order mark. Save it as UTF-8');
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
