import type { Context } from '../../core/context.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import { codeOf, invalid } from '../../core/errors.ts';
import type { Exchange, Target } from '../../core/exchange.ts';
import { freshId } from '../../core/ids.ts';
import { EMPTY, type Message } from '../../core/message.ts';
import type { Share } from '../../core/sharing.ts';
import { repeatable, unread } from '../../core/streams.ts';
import { isSequence, kindOf } from '../../core/values.ts';
import type { Database, Row, Session } from './database.ts';
import type { SqlTargetSettings } from './options.ts';
import type { Query, Statement } from './statement.ts';

const ROWS_PER_FETCH = 500;
const READ_ONLY = '25006';

export class SqlTarget implements Target {
  constructor(
    private readonly statements: readonly Statement[],
    private readonly options: SqlTargetSettings,
    private readonly database: Share<Database>,
  ) {}

  send(output: Output, context: Context, from?: Exchange): Promise<unknown> {
    return this.run(output, context, from, false);
  }

  async request(output: Output, context: Context, from?: Exchange): Promise<Answer> {
    const { as } = this.options;
    if (as === 'stream') {
      const query = (this.statements[0] as Statement).bind({ ...output.message, id: output.id }, context);
      return { body: repeatable(() => this.stream(query, from)), headers: EMPTY };
    }
    const { rows, count } = await this.run(output, context, from, as !== 'count');
    return { body: { rows, row: rows[0], count }[as], headers: EMPTY };
  }

  close(): Promise<void> {
    return this.database.release();
  }

  private joined(from: Exchange | undefined): Promise<Session> | undefined {
    const { value: database } = this.database;
    return from?.transaction?.join(database, () => database.begin());
  }

  /** The result is that of the last statement, for every item. `${id}` is the id of this step's output. */
  private async run(
    { id, message }: Output,
    context: Context,
    from: Exchange | undefined,
    keepsRows: boolean,
  ) {
    const { statements, options } = this;
    const items = options.batch ? message.body : [message.body];
    if (!isSequence(items))
      throw invalid(`A batch needs a list or a stream, but the body is ${kindOf(items)}`);
    const joined = await this.joined(from);
    const isOwn = !joined && (options.batch || statements.length > 1);
    const session = joined ?? (await (isOwn ? this.database.value.begin() : this.database.value.session()));
    const result = { rows: [] as Row[], count: 0 };
    try {
      for await (const body of unread(items)) {
        const item: Message = { ...message, id, body };
        for (const statement of statements) {
          const { rows, rowCount } = await session.query(statement.bind(item, context), context.signal);
          if (statement !== statements.at(-1)) continue;
          result.count += rowCount ?? 0;
          if (keepsRows) for (const row of rows) result.rows.push(row);
        }
      }
      if (options.as === 'row' && result.rows.length > 1)
        throw invalid(`The statement gave ${result.rows.length} rows, where one was asked for`);
      if (isOwn) await session.commit();
      return result;
    } catch (error) {
      if (isOwn) await session.rollBack();
      else session.doomed = true;
      throw error;
    } finally {
      if (!joined) session.release();
    }
  }

  /** The query runs when the stream is iterated, and a page is read only when it is wanted. */
  private async *stream({ text, values }: Query, from: Exchange | undefined): AsyncGenerator<Row> {
    const joined = await this.joined(from);
    const session = joined ?? (await this.database.value.begin('reader', 'read only'));
    const end = (): Promise<void> | undefined => (joined ? undefined : session.rollBack());
    // For a reader that hangs, or drops it half way.
    const forget = from?.unit.root.onEnd(end);
    const cursor = `drover_${freshId()}`;
    try {
      await session.query({ text: `declare ${cursor} no scroll cursor for ${text}`, values });
      for (let more = true; more;) {
        const { rows } = await session.query({ text: `fetch ${ROWS_PER_FETCH} from ${cursor}` });
        more = rows.length === ROWS_PER_FETCH;
        yield* rows;
      }
    } catch (error) {
      // Here it is no sign of a standby, but of this transaction.
      if (joined || codeOf((error as Error).cause) !== READ_ONLY) throw error;
      throw invalid('A streamed query only reads, unless it is inside a transaction');
    } finally {
      forget?.();
      await end();
    }
  }
}
