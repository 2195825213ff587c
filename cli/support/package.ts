import { fileURLToPath } from 'node:url';

/** A file of the installed package. This module runs from dist/cli/support/. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../../${path}`, import.meta.url));
}
