import { connect } from 'node:net';
import type Pg from 'pg';
import {
  codeOf,
  ConfigError,
  DroverError,
  ignore,
  messageOf,
  Timeout,
  Unavailable,
} from '../../core/errors.ts';
import { isTooDeep } from '../../core/json-depth.ts';
import { importPeer } from '../../core/peers.ts';
import type { Share } from '../../core/sharing.ts';
import type { Participant } from '../../core/transaction.ts';
import { parseExactly } from '../../formats/json.ts';
import type { EndpointServices } from '../scheme.ts';
import { SqlError } from './errors.ts';
import type { DatabaseSettings } from './options.ts';
import type { Query } from './statement.ts';

export type Row = Record<string, unknown>;
export type Result = Pg.QueryResult<Row>;

/** The connection is broken or refused, or the server is full, stopping, or has become a standby. */
const OUTAGE = /^(08(?!P01)|28|3D|53|57P|58|25006)/;
/** Dates and times with no zone, which as a `Date` would move with the process's; lists of those; and lists of decimals. */
const AS_TEXT = new Map([
  [1082, 25],
  [1114, 25],
  [1182, 1009],
  [1115, 1009],
  [1231, 1009],
]);
const JSON_TYPES = [114, 3802];
/** Beyond the server's own limit, for a link that has frozen. */
const GRACE = 5000;

function explained(cause: unknown, label: string): DroverError {
  if (cause instanceof DroverError) return cause;
  const { severity, constraint } = Object(cause) as Partial<Pg.DatabaseError>;
  const sqlState = codeOf(cause) ?? '';
  if (!severity || OUTAGE.test(sqlState))
    return new Unavailable(`Cannot use ${label}: ${messageOf(cause)}`, { cause });
  return new SqlError(`The database says: ${messageOf(cause)}`, { sqlState, constraint, cause });
}

/** The server would finish a statement whose connection has ended. This is its protocol's CancelRequest. */
function cancel(client: Pg.PoolClient): Promise<unknown> {
  const { host, port, processID, secretKey } = client as unknown as { host: string } & Record<
    'port' | 'processID' | 'secretKey',
    number
  >;
  const request = Buffer.alloc(16);
  [16, 80_877_102, processID, secretKey].forEach((number, at) => request.writeInt32BE(number, 4 * at));
  const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
  return new Promise((resolve) => {
    socket
      .setTimeout(GRACE, () => socket.destroy())
      .on('error', ignore)
      .on('close', resolve)
      .resume()
      .write(request);
  });
}

/** One connection, held until it is released. */
export class Session implements Participant {
  private last: Promise<unknown> = Promise.resolve();
  private released = false;
  /** A step has failed, perhaps half way, so the transaction must not be committed. */
  doomed = false;

  constructor(
    private readonly client: Pg.PoolClient,
    private readonly label: string,
  ) {}

  /** One at a time. An abort cancels the statement, and ends the connection and so any transaction. */
  query({ text, values = [] }: Query, signal?: AbortSignal): Promise<Result> {
    const run = async (): Promise<Result> => {
      signal?.throwIfAborted();
      if (this.released) throw new Unavailable(`The connection to ${this.label} has ended`);
      const abort = (): void => void cancel(this.client).then(() => this.release(true));
      signal?.addEventListener('abort', abort);
      try {
        // Extended, so that one text is never more than one statement.
        return await this.client.query<Row>({
          text,
          values: [...values],
          queryMode: 'extended',
        } as Pg.QueryConfig);
      } catch (cause) {
        signal?.throwIfAborted();
        const error = explained(cause, this.label);
        if (error instanceof Unavailable) this.release(true);
        throw error;
      } finally {
        signal?.removeEventListener('abort', abort);
        // Its cancellation may be on its way, and must not meet another's statement.
        if (signal?.aborted) this.release(true);
      }
    };
    return (this.last = this.last.then(run, run));
  }

  async commit(): Promise<void> {
    const { command } = await this.query({ text: this.doomed ? 'rollback' : 'commit' }).finally(() =>
      this.release(),
    );
    // PostgreSQL takes a commit after a failure as a rollback, and says no more.
    if (command !== 'COMMIT')
      throw new SqlError(
        'The transaction was rolled back, since a statement in it failed. Catch errors outside it',
        { sqlState: '25P02' },
      );
  }

  async rollBack(): Promise<void> {
    await this.query({ text: 'rollback' }).then(
      () => this.release(),
      () => this.release(true),
    );
  }

  release(broken = false): void {
    if (!this.released) this.client.release(broken);
    this.released = true;
  }
}

/** JSON that is too deep stays text. To refuse it would fail every poll that finds its row, and so block the others. */
const readJson = (text: string): unknown => (isTooDeep(text) ? text : parseExactly(text, 'text'));

export class Database {
  private readonly label: string;
  private readonly pool: Pg.Pool;
  /** For those that hold a connection while other statements run. With one pool, they could take it all and wait for ever. */
  private readonly readers: Pg.Pool;
  private readonly held = new Map<Pg.Pool, number>();

  private constructor(pg: typeof Pg, { url, connections, statementTimeout }: DatabaseSettings) {
    const { host, pathname } = new URL(url);
    this.label = `PostgreSQL at ${host}${pathname}`;
    const usual = pg.types.getTypeParser as (type: number) => unknown;
    const getTypeParser = (type: number): unknown =>
      JSON_TYPES.includes(type) ? readJson : usual(AS_TEXT.get(type) ?? type);
    const newPool = () =>
      new pg.Pool({
        connectionString: url,
        max: connections,
        fallback_application_name: 'drover',
        keepAlive: true,
        connectionTimeoutMillis: statementTimeout,
        statement_timeout: statementTimeout,
        query_timeout: statementTimeout + GRACE,
        types: { getTypeParser },
      })
        // The next statement on a broken connection reports it.
        .on('error', ignore)
        .on('connect', (client) => client.on('error', ignore));
    [this.pool, this.readers] = [newPool(), newPool()];
    for (const pool of [this.pool, this.readers]) {
      const count = (change: number) => () => this.held.set(pool, (this.held.get(pool) ?? 0) + change);
      pool.on('acquire', count(1)).on('release', count(-1));
    }
  }

  /** A database that is away does not stop the start. One that refuses the user does. */
  static async share(
    options: DatabaseSettings,
    { sharing, log }: EndpointServices,
  ): Promise<Share<Database>> {
    const { url, connections, statementTimeout } = options;
    if (!/^postgres(ql)?:\/\//.test(url) || !URL.canParse(url))
      throw new ConfigError(
        "The database's URL must start with postgres://, and have special characters in its password percent-encoded",
      );
    const { default: pg } = await importPeer('pg', 'sql:', () => import('pg'));
    let tried: Promise<Session> | undefined;
    const make = (): Database => {
      const database = new Database(pg, options);
      tried = database.session();
      return database;
    };
    const share = sharing.take(['sql', url, connections, statementTimeout], make, (database) =>
      database.close(),
    );
    try {
      (await tried)?.release();
    } catch (error) {
      if (!/^(28|3D)/.test(codeOf((error as Error).cause) ?? '')) log.warn(messageOf(error));
      else throw await share.release().then(() => new ConfigError(messageOf(error)));
    }
    return share;
  }

  async session(kind?: 'reader'): Promise<Session> {
    try {
      return new Session(await (kind ? this.readers : this.pool).connect(), this.label);
    } catch (cause) {
      // As an outage it would use no attempt, and streams that wait for each other would do so for ever.
      if (messageOf(cause) === 'timeout exceeded when trying to connect' && this.isBusy(kind))
        throw new Timeout(
          `No connection to ${this.label} came free. Raise connections, or lower the concurrency`,
        );
      throw explained(cause, this.label);
    }
  }

  /** End it with `commit` or `rollBack`. */
  async begin(kind?: 'reader', how = ''): Promise<Session> {
    const session = await this.session(kind);
    await session.query({ text: `begin ${how}` }).catch((error: unknown) => {
      session.release(true);
      throw error;
    });
    return session;
  }

  /** All its connections are up, and in use. */
  private isBusy(kind: 'reader' | undefined): boolean {
    const pool = kind ? this.readers : this.pool;
    return (this.held.get(pool) ?? 0) >= pool.options.max;
  }

  private async close(): Promise<void> {
    await Promise.all([this.pool.end(), this.readers.end()]);
  }
}
