import type { Command } from 'commander';
import { messageOf } from '../shared/core/errors.ts';
import { stagesToStart } from '../shared/fleet/fleet.ts';
import { addWorkerFlags, checkUsage, type WorkerFlags } from './support/flags.ts';
import { openProject } from './support/project.ts';
import { type ChildReport, SUPERVISED } from './support/replica.ts';
import { serve } from './support/serve.ts';
import { stopRequested } from './support/signals.ts';

export function runCommand(program: Command): void {
  addWorkerFlags(program.command('run'))
    .description('run stages in this process')
    .argument('<stage...>', 'names of routes; * and ? are wildcards')
    .action(run);
}

async function run(patterns: string[], _: unknown, command: Command): Promise<void> {
  const stop = stopRequested();
  const flags = command.optsWithGlobals<WorkerFlags>();
  try {
    const project = await openProject(flags);
    const stages = checkUsage(command, () => stagesToStart(project.fleet, patterns, project.settings));
    if (stages.length === 0) command.error('error: all those stages start only when they are named');
    await serve(project, flags, { stages, stop, onReady: () => void tellParent({ ready: true }) });
  } catch (error) {
    // The parent says it once, however many replicas meet it.
    if (!(await tellParent({ failed: messageOf(error) }))) throw error;
    process.exitCode = 1;
  }
}

function tellParent(report: ChildReport): Promise<boolean> {
  return new Promise((resolve) => {
    if (process.env[SUPERVISED] && process.send) process.send(report, (error: unknown) => resolve(!error));
    else resolve(false);
  });
}
