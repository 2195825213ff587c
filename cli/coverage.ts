import type { Command } from 'commander';
import { loadCoverage } from '../shared/operations/coverage.ts';
import type { GlobalFlags } from './support/flags.ts';
import { print } from './support/output.ts';
import { readFleet } from './support/project.ts';

export function coverageCommand(program: Command): void {
  program
    .command('coverage')
    .description('show the steps and branches that no test has reached')
    .argument('<folder>', 'what DROVER_COVERAGE was set to while the tests ran')
    .option('--check', 'fail if there are any')
    .action(coverage);
}

async function coverage(folder: string, _: unknown, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<GlobalFlags & { readonly check?: boolean }>();
  const found = await loadCoverage(folder, (await readFleet(flags, {})).fleet);
  await print(found.report());
  if (flags.check && found.missed.length > 0) process.exitCode = 1;
}
