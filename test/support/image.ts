import { execFile } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from './cli.ts';
import { cleanEnv } from './servers/daemon.ts';

export const IS_ROOT = process.getuid?.() === 0;

/** Follows the Dockerfile in folders, one for each of its stages, with this machine in place of the base image. */
export async function buildImage(folder: string, context = ROOT, dockerfile = 'deploy/Dockerfile') {
  const image = { app: '', env: {} as Record<string, string>, uid: 0, entrypoint: [] as string[] };
  const lines = readFileSync(join(context, dockerfile), 'utf8').split('\n');
  chmodSync(folder, 0o755);

  for (const line of lines.filter((each) => /^[A-Z]/.test(each))) {
    const [instruction = '', ...words] = line.split(' ');
    const text = words.join(' ');
    const steps: Record<string, () => unknown> = {
      FROM: () => mkdirSync((image.app = join(folder, words[2] ?? 'final'))),
      WORKDIR: () => (text === '/app' ? undefined : Promise.reject(new Error('The manifests expect /app'))),
      COPY() {
        const stage = /^--from=(\w+)/.exec(text)?.[1];
        const [to = '', ...sources] = words.slice(stage ? 1 : 0).reverse();
        for (const source of sources) {
          const from = stage ? join(folder, stage, source.replace('/app', '')) : join(context, source);
          cpSync(from, join(image.app, to.endsWith('/') ? source : to), {
            recursive: true,
            verbatimSymlinks: true,
            // Every .dockerignore here lists it.
            filter: (path) => path !== join(context, 'node_modules'),
          });
        }
      },
      RUN: () =>
        promisify(execFile)('sh', ['-c', IS_ROOT ? text : text.replace(/ && chown .*/, '')], {
          cwd: image.app,
          env: {
            ...cleanEnv(),
            ...image.env,
            npm_config_prefer_offline: 'true',
            npm_config_local_prefix: image.app,
          },
        }),
      ENV: () => Object.assign(image.env, Object.fromEntries(words.map((pair) => pair.split('=')))),
      USER: () => (image.uid = parseInt(text)),
      EXPOSE: () => undefined,
      ENTRYPOINT: () => (image.entrypoint = JSON.parse(text)),
    };
    await steps[instruction]!();
  }
  return image;
}
