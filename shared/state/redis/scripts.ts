import { readFileSync } from 'node:fs';
import { messageOf, Unavailable } from '../../core/errors.ts';
import { Link } from '../../core/link.ts';
import { entryOf } from '../../core/values.ts';
import { asOutage, type Primaries, redisDialer, type RedisLinkOptions } from './dial.ts';
import { type ScriptArgument, SharedCalls } from './shared-calls.ts';

export type { ScriptArgument };
/** Runs a script on one step's keys. */
export type RunScript = <Reply>(script: string, ...args: ScriptArgument[]) => Promise<Reply>;
type ScriptCommand = (...args: ScriptArgument[]) => Promise<unknown>;
type ScriptCommands = Record<string, ScriptCommand | undefined>;

/** The scripts that change nothing. */
const READS = /^(count|inspect|list|oldest|read)-/;
/** The scripts that run for every message. Each call has the same number of arguments, and gets a word in reply. */
const SHARED = new Set(['report-part', 'add-to-aggregate']);

/** No outage, so the link does not repeat the call. */
class NewerFormat extends Error {}

const readLua = (name: string): string => readFileSync(new URL(`./lua/${name}.lua`, import.meta.url), 'utf8');

/** A script, after the shared code that its first line asks for. */
function assemble(name: string): string {
  const script = readLua(name);
  const includes = /^-- include: (.*)/.exec(script)?.[1]?.split(', ') ?? [];
  const body = SHARED.has(name)
    ? ['local function once(ARGV)', script, 'end', readLua('include/for-each-call')]
    : [script];
  return [...['base', ...includes].map((include) => readLua(`include/${include}`)), ...body].join('\n');
}

/** Runs the Lua scripts. Each is safe to repeat, so a call whose reply is lost is simply made again. */
export class RedisScripts {
  readonly link: Link<Primaries>;

  constructor(options: RedisLinkOptions) {
    this.link = new Link(redisDialer(options), options);
  }

  /** For the keys that begin with the prefix. */
  under(prefix: string, reply?: 'bytes'): RunScript {
    const shared = new Map<string, SharedCalls>();
    return (script, ...args) => {
      const run = (all: ScriptArgument[]) => this.run(script, prefix, all, reply) as Promise<never>;
      if (!SHARED.has(script)) return run(args);
      return entryOf(shared, script, () => new SharedCalls(run)).call(args) as Promise<never>;
    };
  }

  private run(script: string, prefix: string, args: ScriptArgument[], reply?: 'bytes'): Promise<unknown> {
    const call = this.link.call(async (primaries) => {
      try {
        const redis = primaries.holderOf(prefix);
        const commands = redis as unknown as ScriptCommands;
        if (!commands[script]) redis.defineCommand(script, { numberOfKeys: 1, lua: assemble(script) });
        const command = commands[reply ? `${script}Buffer` : script] as ScriptCommand;
        const evaluate = () => command.call(redis, prefix, ...args);
        return await (READS.test(script) ? evaluate() : primaries.replicated(prefix, evaluate));
      } catch (cause) {
        throw /^NEWERFORMAT /.test(messageOf(cause))
          ? new NewerFormat()
          : asOutage(this.link, primaries, cause);
      }
    });
    return call.catch((error: unknown) => {
      if (!(error instanceof NewerFormat)) throw error;
      // As in an outage, the work keeps its attempts, and waits for a worker that can do it.
      const problem = `The state under ${prefix} is in a newer format than this release reads. Upgrade Drover`;
      throw new Unavailable(problem, { code: 'DROVER_NEWER_FORMAT' });
    });
  }
}

export const timeOrNever = (milliseconds: number): number => (milliseconds < 0 ? Infinity : milliseconds);
