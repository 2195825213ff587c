import { createInterface } from 'node:readline/promises';
import type { Command } from 'commander';
import { DroverError, ignore } from '../../shared/core/errors.ts';
import { printable } from '../../shared/core/values.ts';

/** For whatever destroys. It returns only with `--yes`, or when a person has said yes. */
export async function confirm(command: Command, question: string): Promise<void> {
  if (command.optsWithGlobals<{ yes?: boolean }>().yes) return;
  if (!process.stdin.isTTY)
    command.error(`error: ${printable(question)} There is no terminal to ask at, so pass --yes`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([
    terminal.question(`${printable(question)} [y/N] `).catch(ignore),
    closed,
  ]);
  terminal.close();
  if (!/^y(es)?$/i.test(answer?.trim() ?? ''))
    throw new DroverError('DROVER_DECLINED', 'Nothing was changed');
}
