import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { tempFolder } from './basics.ts';
import { type CliOptions, Drover, drover, ROOT } from './cli.ts';
import { realServers, serverEnv } from './real.ts';
import { createRig } from './rig.ts';

/** Real `drover` processes on the shared servers, with a prefix and a folder of their own. */
export async function createDeployment(
  flags: (folder: string) => string[] = () => [],
  env: Record<string, string> = {},
) {
  const [rig, folder] = [await createRig(realServers(env)), tempFolder()];
  const withEnv = (options?: CliOptions) => ({
    ...options,
    env: serverEnv({ DROVER_PREFIX: rig.prefix, ...env, ...options?.env }),
  });
  return {
    rig,
    folder,
    run: (args: string[], options?: CliOptions) => drover([...args, ...flags(folder)], withEnv(options)),
    launch: (args: string[], options?: CliOptions) => {
      const process = new Drover([...args, '--admin-port=0', ...flags(folder)], withEnv(options));
      onTestFinished(async () => {
        await process.stop();
      });
      return process;
    },
  };
}

/** For one of the fleets in test/fixtures/. */
export const deployFixture = (env: Record<string, string> = {}, name = 'fleet') =>
  createDeployment(
    (folder) => ['--fleet', join(ROOT, `test/fixtures/${name}.ts`), '--set', `folder=${folder}`],
    { BULLMQ_LOCK_DURATION: '2s', ...env },
  );
