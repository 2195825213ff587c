import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { onTestFinished } from 'vitest';

/** A schema of the test's own, on the PostgreSQL that `npm test` has started. */
export async function databaseWith(definitions: string) {
  const schema = `test_${randomUUID().replaceAll('-', '')}`;
  const url = `${process.env.TEST_DATABASE_URL ?? ''}?options=-csearch_path%3D${schema}`;
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`create schema ${schema}; ${definitions}`);
  return { url, rows: async (text: string) => (await client.query<Record<string, unknown>>(text)).rows };
}
