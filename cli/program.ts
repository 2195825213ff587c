import { Command } from 'commander';
import { browseCommand } from './browse.ts';
import { coverageCommand } from './coverage.ts';
import { deadCommand } from './dead.ts';
import { demoCommand } from './demo.ts';
import { groupsCommand } from './groups.ts';
import { initCommand } from './init/index.ts';
import { k8sCommand } from './k8s.ts';
import { publishCommand } from './publish.ts';
import { queuesCommand } from './queues.ts';
import { requestCommand } from './request.ts';
import { runCommand } from './run.ts';
import { addGlobalFlags } from './support/flags.ts';
import { ownManifest } from './support/package.ts';
import { topologyCommand } from './topology.ts';
import { uiCommand } from './ui.ts';
import { upCommand } from './up.ts';

const VERBS = [
  initCommand,
  runCommand,
  upCommand,
  demoCommand,
  publishCommand,
  requestCommand,
  browseCommand,
  queuesCommand,
  deadCommand,
  groupsCommand,
  topologyCommand,
  uiCommand,
  coverageCommand,
  k8sCommand,
];

/** The command, with every verb and flag. A fleet's own flags are added when it is known. */
export function makeProgram(): Command {
  const program = new Command('drover')
    .description('Run and operate a fleet of typed routes.')
    .version(ownManifest().version)
    .configureHelp({ showGlobalOptions: true })
    // A value that was mistyped may be a secret.
    .configureOutput({
      outputError: (text, write) =>
        write(
          text
            .replace(/(unknown option '--[\w-]+)=[^\n]*'/, "$1'")
            .replace(/(--set <key=value>') argument '[^\n]*' is/, '$1 is'),
        ),
    })
    .exitOverride();
  addGlobalFlags(program);
  for (const add of VERBS) add(program);
  return program;
}
