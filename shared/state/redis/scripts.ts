import { readFileSync } from 'node:fs';
import { Link, type LinkOptions } from '../../core/link.ts';
import { asOutage, type Primaries, redisDialer } from './dial.ts';

export type ScriptArgument = string | number | Buffer;
/** Runs a script on one step's keys. */
export type RunScript = <Reply>(script: string, ...args: ScriptArgument[]) => Promise<Reply>;
type ScriptCommands = Record<string, ((...args: ScriptArgument[]) => Promise<unknown>) | undefined>;

const readLua = (name: string): string => readFileSync(new URL(`./lua/${name}.lua`, import.meta.url), 'utf8');

/** A script, after the shared code that its first line asks for. */
function assemble(name: string): string {
  const script = readLua(name);
  const includes = /^-- include: (.*)/.exec(script)?.[1]?.split(', ') ?? [];
  return [...['base', ...includes].map((include) => readLua(`include/${include}`)), script].join('\n');
}

/** Runs the Lua scripts. Each is safe to repeat, so a call whose reply is lost is simply made again. */
export class RedisScripts {
  readonly link: Link<Primaries>;

  constructor(options: LinkOptions) {
    this.link = new Link(redisDialer(options), options);
  }

  run(script: string, prefix: string, args: ScriptArgument[], reply?: 'bytes'): Promise<unknown> {
    return this.link.call(async (primaries) => {
      try {
        const redis = primaries.holderOf(prefix);
        const commands = redis as unknown as ScriptCommands;
        if (!commands[script]) redis.defineCommand(script, { numberOfKeys: 1, lua: assemble(script) });
        return await commands[reply ? `${script}Buffer` : script]?.(prefix, ...args);
      } catch (cause) {
        throw asOutage(this.link, primaries, cause);
      }
    });
  }
}

export const timeOrNever = (milliseconds: number): number => (milliseconds < 0 ? Infinity : milliseconds);
