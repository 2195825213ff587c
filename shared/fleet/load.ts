import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ConfigError, DroverError, framesOf, messageOf } from '../core/errors.ts';
import type { Fleet } from './fleet.ts';

/**
 * Loads a fleet file, TypeScript or JavaScript, with no build step. Its imports of `drover` get `engine`, so
 * the routes and the worker that runs them share one copy of the package, wherever the file is.
 */
export async function loadFleet(file: string, engine: object): Promise<Fleet> {
  const path = resolve(file);
  if (!existsSync(path)) throw new ConfigError(`There is no fleet file at ${path}. Name one with --fleet`);
  const { createJiti } = await import('jiti');
  const loader = createJiti(import.meta.url, { virtualModules: { drover: engine }, sourceMaps: true });

  let exported: Partial<Fleet> | undefined;
  try {
    exported = await loader.import<Partial<Fleet> | undefined>(path, { default: true });
  } catch (cause) {
    if (cause instanceof DroverError) throw cause;
    const reason = messageOf(cause)
      .replace(/\nRequire stack:\n- (.*)[^]*/, ', which $1 imports')
      .replace(/\s+/g, ' ');
    const place = framesOf(cause).find((frame) => !/node_modules|node:/.test(frame));
    throw new ConfigError(`Cannot load ${path}: ${reason}${place ? `, ${place.trim()}` : ''}`, { cause });
  }
  if (
    typeof exported?.name !== 'string' ||
    typeof exported.prefix !== 'string' ||
    !Array.isArray(exported.routes) ||
    !Array.isArray(exported.localRoutes)
  ) {
    throw new ConfigError(
      `${path} must have a fleet as its default export: export default fleet({ name, routes })`,
    );
  }
  return exported as Fleet;
}
