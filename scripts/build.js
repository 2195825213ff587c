// Builds dist/ from shared/ and cli/, unless it was built from these very sources.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

/** Every worker loads these, and each is made of many small files. */
const INLINED = ['zod', 'prom-client', 'commander'];
const STAMP = 'dist/.sources';
const sources = ['shared', 'cli']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => /\.(tsx?|lua|html|css|svg)$/.test(file))
  .sort();

const hash = createHash('sha256');
for (const file of [
  ...sources,
  'tsconfig.json',
  'tsconfig.build.json',
  'package-lock.json',
  'scripts/build.js',
  'scripts/declarations.js',
]) {
  hash.update(file).update(readFileSync(file));
}
const fingerprint = hash.digest('hex');

if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== fingerprint) {
  rmSync('dist', { recursive: true, force: true });
  (await import('./declarations.js')).emitDeclarations('tsconfig.build.json');
  for (const file of sources.filter((name) => name.endsWith('.lua'))) cpSync(file, join('dist', file));
  await bundle();
  await bundlePage();
  writeFileSync(STAMP, fingerprint);
}

/** Node.js takes about 2 ms to load a module, and a worker has hundreds. What is imported on demand stays apart. */
async function bundle() {
  const { build } = await import('rolldown');
  // Each module still finds the files beside its source, which are copied to the same place in dist/.
  const ownUrl = (code, id) => {
    const path = JSON.stringify(`../${relative('.', id).replaceAll(sep, '/')}`);
    return code.replaceAll('import.meta.url', `new URL(${path}, import.meta.url).href`);
  };
  const isOwn = (id) => id.startsWith('.') || isAbsolute(id) || /^(shared|cli)\//.test(id);
  const isInlined = (file) => relative('.', file).includes('node_modules');
  const { output } = await build({
    input: { index: 'shared/index.ts', testing: 'shared/testing/index.ts', cli: 'cli/main.ts' },
    platform: 'node',
    tsconfig: 'tsconfig.json',
    external: (id, importer = '') => !isOwn(id) && !INLINED.includes(id) && !isInlined(importer),
    plugins: [{ name: 'own-url', transform: ownUrl }],
    output: {
      dir: 'dist/lib',
      keepNames: true,
      // With all that it imports, in one file.
      codeSplitting: {
        groups: [{ name: 'engine', test: /shared[\\/]embed[\\/]index\.ts$|shared[\\/]index\.ts$/ }],
      },
    },
  });
  writeFileSync('dist/lib/LICENSES.txt', licensesOf(output.flatMap(({ moduleIds = [] }) => moduleIds)));
}

function licensesOf(modules) {
  const folders = modules.flatMap((id) => /.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(id)?.[0] ?? []);
  const notices = [...new Set(folders)].map((folder) => {
    const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8')}`;
  });
  return ['The files in this folder include the following packages.\n', ...notices].join('\n\n');
}

/** The console's page has all that it needs, Preact included. */
async function bundlePage() {
  const { build } = await import('rolldown');
  const page = 'cli/console/page';
  await build({
    input: { app: `${page}/main.tsx` },
    platform: 'browser',
    tsconfig: `${page}/tsconfig.json`,
    output: {
      dir: 'dist/console',
      minify: true,
      postBanner: `/*! Includes Preact.\n${readFileSync('node_modules/preact/LICENSE', 'utf8')}*/`,
    },
  });
  for (const file of ['index.html', 'icon.svg']) cpSync(join(page, file), join('dist/console', file));
  const styles = sources.filter((file) => file.endsWith('.css'));
  writeFileSync('dist/console/app.css', styles.map((file) => readFileSync(file, 'utf8')).join('\n'));
}
