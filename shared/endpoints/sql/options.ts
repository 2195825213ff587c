import { z } from 'zod';
import { booleanOption, durationOption, numberOption } from '../../core/options.ts';
import { inletOptions } from '../inlet.ts';

const databaseOptions = z.object({
  /** The default is the environment's `DATABASE_URL`. */
  url: z.string().optional(),
  /** The most connections of one process. Streams and polls have as many again, and a stream holds one until its end. */
  connections: numberOption(1, 1000).default(10),
  /** How long one statement may take, or the wait for a connection. */
  statementTimeout: durationOption().default(30_000),
});

export const sqlTargetOptions = databaseOptions.extend({
  /**
   * What a request makes the body: all the `rows`, the only `row` or undefined, the `count` of those changed, or a
   * `stream`.
   */
  as: z.enum(['rows', 'row', 'count', 'stream']).default('rows'),
  /** The body is a list or a stream. The statements run with each item as `${body}`, all in one transaction. */
  batch: booleanOption().default(false),
  /** What a value that the message lacks does: `reject` the message, or become `null`. */
  absent: z.enum(['reject', 'null']).default('reject'),
});

export const sqlSourceOptions = databaseOptions.extend({
  ...inletOptions(100).shape,
  /** The statement that takes a row out of the query's result. Its body is the row as it was read. */
  done: z.string({ error: 'must be the statement that marks or deletes a row' }).min(1),
  /** The column that tells the rows apart. A row with NULL there is never taken. */
  keyColumn: z.string().min(1).default('id'),
  /** The wait after a poll that has left no rows behind. */
  poll: durationOption().default(1000),
  /** The most rows in one poll. */
  maxRows: numberOption(1, 1000).default(100),
});

export type DatabaseSettings = z.output<typeof databaseOptions> & { readonly url: string };
export type SqlTargetSettings = z.output<typeof sqlTargetOptions>;
export type SqlSourceSettings = z.output<typeof sqlSourceOptions>;
export type SqlOptions = z.input<typeof sqlTargetOptions>;
export type SqlSourceOptions = z.input<typeof sqlSourceOptions>;
