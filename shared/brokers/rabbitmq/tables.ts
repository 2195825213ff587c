import type { Options } from 'amqplib';

const MOST_KEPT = 100;
const tables = new Map<string, object>();

/**
 * amqplib makes each table of headers a prototype, which costs more than encoding it. So one table is filled again for all
 * the messages that have the same names. The result holds only until the next call: publish it at once.
 */
export function withKeptTable(options: Options.Publish): Options.Publish {
  const headers = options.headers as object | undefined;
  if (!headers) return options;
  const names = JSON.stringify(Object.keys(headers));
  const table = tables.get(names);
  if (table) return { ...options, headers: Object.assign(table, headers) };
  if (tables.size === MOST_KEPT) tables.clear();
  tables.set(names, { ...headers });
  return options;
}
