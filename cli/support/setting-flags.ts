import { type Command, Option } from 'commander';
import { type Setting, Settings } from '../../shared/core/settings.ts';
import type { Fleet } from '../../shared/fleet/fleet.ts';
import type { Pairs } from './flags.ts';

/** `batch.size` and `batchSize` are both `--batch-size`. */
const flagOf = (key: string): string =>
  `--${key
    .replace(/([a-z0-9])([A-Z])/g, '$1-$2')
    .replace(/[._-]+/g, '-')
    .toLowerCase()}`;

/** The key that a flag sets. A secret's flag names its file, since a flag shows in the list of processes. */
const keyOf = ({ key, secret }: Setting): string => (secret ? `${key}.file` : key);

function describe({ help, secret, optional, default: fallback }: Setting, variable: string): string {
  const usual = secret ? [] : [`default: ${JSON.stringify(fallback)}`];
  const need = fallback === undefined ? (optional ? [] : ['required']) : usual;
  return `${help}${secret ? ', read from this file' : ''} (${[...need, `env: ${variable}`].join(', ')})`;
}

/** Gives the commands a flag for each setting, which does what `--set` would. One whose flag is taken is only listed. */
export function addSettingFlags(
  program: Command,
  commands: readonly Command[],
  fleet: Pick<Fleet, 'name' | 'settings'>,
): void {
  const { settings } = fleet;
  const variables = new Settings({ fleet: fleet.name });
  const helpOf = (setting: Setting) => describe(setting, variables.envName(setting.key));
  const taken = new Set([
    '--help',
    ...[program, ...commands].flatMap(({ options }) => options.map(({ long }) => long)),
  ]);
  const lines = settings.map((setting) => {
    const key = keyOf(setting);
    const flag = flagOf(key);
    const value = setting.secret ? '<file>' : '<value>';
    // Commander would read --no-x as the negation of --x.
    if (taken.has(flag) || flag.startsWith('--no-'))
      return { usage: `--set ${key}=${value}`, help: helpOf(setting) };
    taken.add(flag);
    for (const command of commands) {
      const set = (text: string): void => {
        program.setOptionValue('set', {
          ...(program.getOptionValue('set') as Pairs | undefined),
          [key]: text,
        });
      };
      const option = new Option(`${flag} ${value}`).hideHelp();
      // Under a name of its own, so that it cannot be taken for another flag's value.
      option.attributeName = () => `setting:${key}`;
      command.addOption(option).on(`option:${option.name()}`, set);
    }
    return { usage: `${flag} ${value}`, help: helpOf(setting) };
  });
  if (lines.length === 0) return;

  const width = Math.max(...lines.map(({ usage }) => usage.length));
  const table = lines.map(({ usage, help }) => `  ${usage.padEnd(width)}  ${help}`).join('\n');
  const names = commands.map((command) => command.name()).join(' and ');
  program.addHelpText('after', `\nThe fleet's settings, for ${names}:\n${table}`);
  for (const command of commands) command.addHelpText('after', `\nThe fleet's settings:\n${table}`);
}
