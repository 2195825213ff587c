import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** A file of the installed package. This module runs from dist/cli/support/, or in a test from its source. */
export function packageFile(path: string): string {
  const root = new URL(
    import.meta.url.endsWith('/dist/cli/support/package.ts') ? '../../../' : '../../',
    import.meta.url,
  );
  return fileURLToPath(new URL(path, root));
}

type Versions = Readonly<Record<string, string>>;

export interface Manifest {
  readonly version: string;
  readonly files: readonly string[];
  readonly engines: Versions;
  readonly dependencies: Versions;
  readonly devDependencies: Versions;
}

export const ownManifest = (): Manifest =>
  JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as Manifest;
