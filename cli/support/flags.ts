import { type Command, InvalidArgumentError, Option } from 'commander';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { toMilliseconds } from '../../shared/core/duration.ts';
import { type Endpoint, toEndpoint } from '../../shared/core/endpoint.ts';
import { ConfigError } from '../../shared/core/errors.ts';
import { RESERVED_PREFIX } from '../../shared/core/headers.ts';
import { protobuf } from '../../shared/formats/protobuf/index.ts';
import { LOG_LEVELS, type LogLevel } from '../../shared/worker/logger.ts';

export type Pairs = Record<string, string>;

export interface GlobalFlags {
  readonly fleet?: string;
  readonly broker?: string;
  readonly set?: Pairs;
  readonly profile?: string;
  readonly prefix?: string;
  readonly logLevel?: LogLevel;
}

export interface WorkerFlags extends GlobalFlags {
  readonly adminPort?: number;
  readonly adminHost: string;
  readonly drainTimeout?: number;
  readonly connectTimeout?: number;
  readonly trace?: boolean;
}

/** The exit code. */
export const WRONG_USAGE = 2;
export const DEFAULT_FLEET_FILE = 'topology/fleet.ts';

export function addGlobalFlags(program: Command): void {
  const brokers = ['memory', ...BROKER_NAMES];
  program
    .option('--fleet <file>', `the fleet, in TypeScript or JavaScript (default: ${DEFAULT_FLEET_FILE})`)
    .addOption(
      new Option('--broker <name>', 'the broker (default: the one whose URL is set)')
        .choices(brokers)
        .env('DROVER_BROKER'),
    )
    .option('--set <key=value>', 'a setting; may be repeated', pairs)
    .addOption(
      new Option(
        '--profile <name>',
        'also read settings.NAME.yaml, .properties or .env beside the fleet',
      ).env('DROVER_PROFILE'),
    )
    .addOption(
      new Option('--prefix <text>', "goes before every queue's name, and into Redis keys").env(
        'DROVER_PREFIX',
      ),
    )
    .addOption(
      new Option('--log-level <level>', 'the least level to log').choices(LOG_LEVELS).env('DROVER_LOG_LEVEL'),
    );
}

export function addWorkerFlags(command: Command): Command {
  return command
    .option(
      '--admin-port <port>',
      'for /metrics, /healthz and /readyz; 0 takes a free one (default: 9464)',
      wholeNumber(0, 65_535),
    )
    .option('--admin-host <host>', 'the address to serve them on', '127.0.0.1')
    .option('--drain-timeout <duration>', 'how long a stop waits for running work (default: 23s)', duration)
    .option('--connect-timeout <duration>', 'how long a start waits for a server that is away', duration)
    .option(
      '--trace',
      'log every step that each message enters (or DROVER_TRACE=true)',
      process.env.DROVER_TRACE === 'true' || undefined,
    );
}

export interface ProtoFlags {
  readonly proto?: string;
  readonly type?: string;
}

export function addProtoFlags(command: Command): Command {
  return command
    .option(
      '--proto <file>',
      "the bodies are protobuf, as in this .proto file (default: the fleet's contract)",
    )
    .option('--type <name>', 'with --proto: the message type, if the file has several')
    .hook('preAction', () => {
      const { proto, type } = command.opts<ProtoFlags>();
      if (type !== undefined && proto === undefined) command.error('error: --type needs --proto');
    });
}

export const withProto = (name: string, { proto, type = '' }: ProtoFlags): Endpoint => ({
  ...toEndpoint(name),
  format: proto === undefined ? undefined : protobuf(proto, type),
});

export const limitFlag = (usual: number): Option =>
  new Option('--limit <count>', 'how many to show')
    .argParser(wholeNumber(1, Number.MAX_SAFE_INTEGER))
    .default(usual);

export const allFlag = (): Option => new Option('--all', 'show all of them').conflicts('limit');

export const yesFlag = (): Option => new Option('-y, --yes', 'do not ask first');

export const FOR_MORE = 'Use --limit or --all for more';

export function headerFlag(): Option {
  return new Option('-H, --header <name=value>', 'a header; may be repeated').argParser(
    (text, before?: Pairs) => {
      if (text.startsWith(RESERVED_PREFIX))
        throw new InvalidArgumentError(`Names that start with ${RESERVED_PREFIX} are Drover's own.`);
      return pairs(text, before);
    },
  );
}

export const repeated = (text: string, before: string[] = []): string[] => [...before, text];

export function pairs(text: string, before: Pairs = {}): Pairs {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('It takes the form name=value.');
  return { ...before, [text.slice(0, at)]: text.slice(at + 1) };
}

export function duration(text: string): number {
  const milliseconds = toMilliseconds(text);
  if (milliseconds === undefined)
    throw new InvalidArgumentError('It takes a duration, such as 250ms, 30s or 5m.');
  return milliseconds;
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It takes a whole number from ${least} to ${most}.`);
  };
}

/** For an argument that can be checked only once the fleet is loaded. Its fault is still wrong usage. */
export function checkUsage<T>(command: Command, check: () => T): T {
  try {
    return check();
  } catch (error) {
    if (error instanceof ConfigError) command.error(`error: ${error.message}`);
    throw error;
  }
}
