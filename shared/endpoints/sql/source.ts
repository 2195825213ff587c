import { formatDuration } from '../../core/duration.ts';
import { ConfigError, DroverError } from '../../core/errors.ts';
import { derivedId } from '../../core/ids.ts';
import { EMPTY } from '../../core/message.ts';
import { Poller } from '../../core/poller.ts';
import type { Share } from '../../core/sharing.ts';
import type { Intake, Source } from '../../core/work.ts';
import { stringifyJson } from '../../formats/json.ts';
import type { Arrival, Inlet } from '../inlet.ts';
import type { EndpointServices } from '../scheme.ts';
import type { Database, Session } from './database.ts';
import { SqlError } from './errors.ts';
import type { SqlSourceSettings } from './options.ts';
import type { Query, Statement } from './statement.ts';

interface Polling extends SqlSourceSettings {
  readonly query: string;
  readonly finish: Statement;
  readonly database: Share<Database>;
  readonly inlet: Inlet;
}

interface Found {
  readonly key: string;
  readonly arrival: Arrival;
}

const REST = 300_000;
const MOST_RESTING = 1000;

/**
 * Polls a query that any number of replicas share. A row is held by an advisory lock on its key, which ends with its
 * holder's connection. The row itself is not locked, so the route may change it, and the query may be of any kind.
 */
export class SqlSource implements Source {
  readonly name = 'sql';
  readonly concurrency: number;
  readonly timeout: number;
  private readonly key: string;
  /** The keys of rows that cannot be finished, and until when they are passed over. */
  private readonly resting = new Map<string, number>();
  private poller: Poller | undefined;
  private stopped = false;

  constructor(
    private readonly polling: Polling,
    private readonly services: EndpointServices,
  ) {
    ({ concurrency: this.concurrency, timeout: this.timeout } = polling);
    this.key = `found."${polling.keyColumn.replaceAll('"', '""')}"`;
  }

  get ready(): boolean {
    return !this.stopped && this.poller?.healthy === true;
  }

  async start(intake: Intake): Promise<void> {
    await this.check();
    const { clock, log } = this.services;
    if (!this.stopped)
      this.poller = new Poller({ clock, log, purpose: 'poll the database', every: this.polling.poll }, () =>
        this.poll(intake),
      ).start();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all([this.poller?.stop(), this.polling.inlet.close()]);
    await this.polling.database.release();
  }

  /** A `done` that cannot run would repeat every row for ever. A database that is away is waited for. */
  private async check(): Promise<void> {
    const { database, query, finish } = this.polling;
    let session: Session | undefined;
    try {
      session = await database.value.begin('reader');
      await session.query({ text: `select ${this.key} from (${query}\n) as found limit 0` });
      if (/^\s*(update|delete|insert|with)\b/i.test(finish.text))
        await session.query({ text: `prepare drover_done as ${finish.text}` });
    } catch (error) {
      if (error instanceof SqlError)
        throw new ConfigError(`The query, its 'keyColumn' or its 'done' cannot run. ${error.message}`);
    } finally {
      session?.release(true);
    }
  }

  private async poll(intake: Intake): Promise<number | undefined> {
    const { database, inlet, finish, maxRows } = this.polling;
    const { stage, clock } = this.services;
    const session = await database.value.begin('reader', 'isolation level read committed');
    try {
      const taken = (await this.read(session, await this.lock(session))).map((found) => ({
        ...found,
        // Now, so that a `done` which names no column of the row is found before any effect.
        ending: finish.bind({ ...found.arrival, properties: EMPTY }, { stage, now: () => clock.now() }),
      }));
      const runs = await Promise.allSettled(
        taken.map(({ key, arrival }) => inlet.deliver(intake, arrival, { key: derivedId(key) })),
      );
      await this.finish(
        session,
        taken.filter((_, at) => runs[at]?.status === 'fulfilled'),
      );
      for (const run of runs) if (run.status === 'rejected') throw run.reason;
      return taken.length === maxRows ? 0 : undefined;
    } finally {
      await session.rollBack();
    }
  }

  /** A row that `done` leaves as it was would run again at once, and for ever. */
  private async finish(
    session: Session,
    settled: readonly (Found & { readonly ending: Query })[],
  ): Promise<void> {
    const { clock, log } = this.services;
    const reasons = new Map<string, string>();
    const finishFrom = async (rows: typeof settled): Promise<void> => {
      await session.query({ text: 'savepoint rows' });
      try {
        for (const { ending } of rows) await session.query(ending);
      } catch (error) {
        if (!(error instanceof SqlError)) throw error;
        await session.query({ text: 'rollback to rows' });
        if (rows.length > 1) for (const row of rows) await finishFrom([row]);
        else reasons.set(rows[0]?.key ?? '', `. ${error.message}`);
      }
    };
    if (settled.length > 0) await finishFrom(settled);
    const ids = new Set(settled.map(({ arrival }) => arrival.id));
    const left = await this.read(
      session,
      settled.map(({ key }) => key),
    );
    await session.commit();
    for (const { key } of left.filter((row) => ids.has(row.arrival.id) || reasons.has(row.key))) {
      this.resting.set(key, clock.now() + REST);
      log.error(
        `'done' has left the row ${key} in the query's result, so it runs again in ${formatDuration(REST)}${reasons.get(key) ?? ''}`,
      );
    }
  }

  private async lock(session: Session): Promise<string[]> {
    const { query, maxRows } = this.polling;
    const { fleet, stage, clock } = this.services;
    for (const [key, until] of this.resting) if (until <= clock.now()) this.resting.delete(key);
    if (this.resting.size >= MOST_RESTING)
      throw new DroverError('DROVER_STUCK_ROWS', `'done' has left ${MOST_RESTING} rows as they were`);
    await session.query({ text: 'set local idle_in_transaction_session_timeout = 0' });
    // The offset keeps the locking outside the query, so that only the rows that are taken are locked.
    const { rows } = await session.query({
      text: `select key from (
          select ${this.key}::text as key from (${query}\n) as found where ${this.key}::text <> all($2) offset 0
        ) as keys where pg_try_advisory_xact_lock(hashtextextended($1 || key, 0)) limit ${maxRows}`,
      values: [`${fleet.prefix}/${fleet.name}/${stage}/`, [...this.resting.keys()]],
    });
    return rows.map(({ key }) => key as string);
  }

  /** Only after the rows are locked, since their last holder may have finished them meanwhile. */
  private async read(session: Session, keys: readonly string[]): Promise<Found[]> {
    if (keys.length === 0) return [];
    const text = `select found.*, ${this.key}::text as drover_key from (${this.polling.query}\n) as found where ${this.key} = any($1)`;
    return (await session.query({ text, values: [keys] })).rows.map(({ drover_key: key, ...body }) => ({
      key: key as string,
      arrival: {
        id: derivedId(this.services.stage, derivedId(key as string), stringifyJson(body)),
        body,
        headers: EMPTY,
      },
    }));
  }
}
