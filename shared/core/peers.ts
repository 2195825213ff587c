import { codeOf, ConfigError } from './errors.ts';

/** Loads a library that is installed only by those who use it. `user` is what needs it, such as `sql:`. */
export async function importPeer<T>(name: string, user: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!/^(ERR_)?MODULE_NOT_FOUND$/.test(codeOf(cause) ?? '')) throw cause;
    throw new ConfigError(`${user} needs the package '${name}'. Run: npm install ${name}`, { cause });
  }
}
