import { codeOf, ConfigError } from './errors.ts';

/** Loads a library that is installed only by those who use its scheme. */
export async function importPeer<T>(name: string, scheme: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!/^(ERR_)?MODULE_NOT_FOUND$/.test(codeOf(cause) ?? '')) throw cause;
    throw new ConfigError(`${scheme}: needs the package '${name}'. Run: npm install ${name}`, { cause });
  }
}
