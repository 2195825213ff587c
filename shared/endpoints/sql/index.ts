import { type Endpoint, toEndpoint } from '../../core/endpoint.ts';
import { ConfigError } from '../../core/errors.ts';
import type { Untyped } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import type { Settings } from '../../core/settings.ts';
import { Inlet } from '../inlet.ts';
import { type EndpointServices, NOT_FROM_A_MESSAGE, type Scheme } from '../scheme.ts';
import { serverUrl } from '../uri.ts';
import {
  type DatabaseSettings,
  type SqlOptions,
  type SqlSourceOptions,
  sqlSourceOptions,
  sqlTargetOptions,
} from './options.ts';
import { parseStatement } from './statement.ts';

/** All that follows `sql:` is the statement, as it is written. */
function partsOf({ uri, options, literal }: Endpoint, settings: Settings) {
  if (literal) throw new ConfigError(NOT_FROM_A_MESSAGE);
  const first = (uri.startsWith('{{') ? settings.fill(uri) : uri).slice('sql:'.length);
  const { statements = [first], ...given } = options as { statements?: readonly string[] };
  return { statements, given };
}

function writingOf(endpoint: Endpoint, settings: Settings) {
  const { statements, given } = partsOf(endpoint, settings);
  const options = parseOptions(sqlTargetOptions, given, 'sql', settings);
  if (options.as === 'stream' && (options.batch || statements.length > 1))
    throw new ConfigError('sql streams the rows of one statement, and no batch');
  return { options, statements: statements.map((text) => parseStatement(text, settings, options.absent)) };
}

async function databaseOf(
  options: Omit<DatabaseSettings, 'url'> & { url?: string },
  services: EndpointServices,
) {
  const url = serverUrl('sql', options.url, 'DATABASE_URL', services.settings);
  return (await import('./database.ts')).Database.share({ ...options, url }, services);
}

export const sqlScheme: Scheme = {
  borrowsQueue: () => true,
  ownsQuery: true,
  bindsExpressions: true,

  addressing(_, settings, endpoint) {
    const { statements, options } = writingOf(endpoint, settings);
    return ({ id, message }, context) =>
      options.batch
        ? {}
        : { values: statements.flatMap((each) => each.bind({ ...message, id }, context).values ?? []) };
  },

  async target(location, services, endpoint, purpose) {
    if (purpose === 'forward')
      throw new ConfigError(`${location.label} cannot take over a request. Use request`);
    const { statements, options } = writingOf(endpoint, services.settings);
    const { SqlTarget } = await import('./target.ts');
    return new SqlTarget(statements, options, await databaseOf(options, services));
  },

  async source(_, services, endpoint) {
    const { settings } = services;
    const { statements, given } = partsOf(endpoint, settings);
    const options = parseOptions(sqlSourceOptions, given, 'sql', settings);
    const [written = '', second] = statements;
    if (second !== undefined || /\$\{(?!\{)/.test(written))
      throw new ConfigError('A route reads one query, which has no parameters');
    const query = parseStatement(written, settings).text;
    const finish = parseStatement((given as SqlSourceOptions).done, settings);
    const inlet = await Inlet.open({ ...options, watched: true }, services);
    const { SqlSource } = await import('./source.ts');
    return new SqlSource(
      { ...options, query, finish, inlet, database: await databaseOf(options, services) },
      services,
    );
  },
};

type Statements = string | readonly string[];

/** A query to poll. Each row is a message, which goes to one replica, and `done` runs when it is settled. */
export function sql<Row = Untyped>(query: string, options: SqlSourceOptions): Endpoint<never, Row>;
export function sql<Row = Untyped>(
  statements: Statements,
  options: SqlOptions & { as: 'row' },
): Endpoint<unknown, never, Row | undefined>;
export function sql(
  statements: Statements,
  options: SqlOptions & { as: 'count' },
): Endpoint<unknown, never, number>;
export function sql<Row = Untyped>(
  query: string,
  options: SqlOptions & { as: 'stream' },
): Endpoint<unknown, never, AsyncIterable<Row>>;
/** A statement for PostgreSQL, or several to run in one transaction. Each `${...}` in it is a bound parameter. */
export function sql<Row = Untyped>(
  statements: Statements,
  options?: SqlOptions,
): Endpoint<unknown, never, Row[]>;
export function sql(statements: Statements, options: object = {}): Endpoint {
  const all = [statements].flat();
  return toEndpoint(`sql:${all[0] ?? ''}`, all.length > 1 ? { ...options, statements: all } : options);
}
