import { ConfigError } from '../../core/errors.ts';
import { derivedId } from '../../core/ids.ts';
import { EMPTY, type Message } from '../../core/message.ts';
import { Poller } from '../../core/poller.ts';
import type { Share } from '../../core/sharing.ts';
import { copyOf } from '../../core/values.ts';
import type { Intake, Source } from '../../core/work.ts';
import { stringifyJson } from '../../formats/json.ts';
import type { Inlet } from '../inlet.ts';
import type { EndpointServices } from '../scheme.ts';
import type { Database, Row, Session } from './database.ts';
import { SqlError } from './errors.ts';
import type { SqlSourceSettings } from './options.ts';
import type { Statement } from './statement.ts';

interface Polling extends SqlSourceSettings {
  readonly query: string;
  readonly finish: Statement;
  readonly database: Share<Database>;
  readonly inlet: Inlet;
}

/**
 * Polls a query that any number of replicas share. A row is held by an advisory lock on its key, which ends with its
 * holder's connection. The row itself is not locked, so the route may change it, and the query may be of any kind.
 */
export class SqlSource implements Source {
  readonly name = 'sql';
  readonly concurrency: number;
  readonly timeout: number;
  private readonly key: string;
  private poller: Poller | undefined;
  private stopped = false;

  constructor(
    private readonly polling: Polling,
    private readonly services: EndpointServices,
  ) {
    ({ concurrency: this.concurrency, timeout: this.timeout } = polling);
    this.key = `found."${polling.key.replaceAll('"', '""')}"`;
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
        throw new ConfigError(`The query, its key or its 'done' cannot run. ${error.message}`);
    } finally {
      session?.release(true);
    }
  }

  private async poll(intake: Intake): Promise<number | undefined> {
    const { database, inlet, finish, maxRows } = this.polling;
    const { stage, clock } = this.services;
    const session = await database.value.begin('reader', 'isolation level read committed');
    try {
      const messages = (await this.take(session)).map((row): Message => {
        const id = derivedId(stage, stringifyJson(row));
        return { id, body: row, headers: EMPTY, properties: EMPTY };
      });
      // Bound first, so that a `done` which names no column of the row is found before any effect.
      const endings = messages.map((message) => finish.bind(message, { stage, now: () => clock.now() }));
      const runs = await Promise.allSettled(
        messages.map((message) => inlet.deliver(intake, copyOf(message))),
      );
      for (const [at, ending] of endings.entries())
        if (runs[at]?.status === 'fulfilled') await session.query(ending);
      await session.commit();
      for (const run of runs) if (run.status === 'rejected') throw run.reason;
      return messages.length === maxRows ? 0 : undefined;
    } finally {
      await session.rollBack();
    }
  }

  /** It reads the rows after it has their locks, since their last holder may have finished them meanwhile. */
  private async take(session: Session): Promise<Row[]> {
    const { query, maxRows } = this.polling;
    const { fleet, stage } = this.services;
    await session.query({ text: 'set local idle_in_transaction_session_timeout = 0' });
    // The offset keeps the locking outside the query, so that only the rows that are taken are locked.
    const { rows: locked } = await session.query({
      text: `select key from (select ${this.key}::text as key from (${query}\n) as found offset 0) as keys
        where pg_try_advisory_xact_lock(hashtextextended($1 || key, 0)) limit ${maxRows}`,
      values: [`${fleet.prefix}/${fleet.name}/${stage}/`],
    });
    if (locked.length === 0) return [];
    const text = `select * from (${query}\n) as found where ${this.key} = any($1)`;
    return (await session.query({ text, values: [locked.map(({ key }) => key)] })).rows;
  }
}
