import { browse, json, queue, route, sql } from 'drover';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { run } from '../helpers.ts';
import { databaseWith } from './database.ts';

const orders = queue('orders', json(z.object({ total: z.number() })));

// Every pass gives every message again, with the same id, so that is the key.
const copy = route('copy')
  .from(browse(orders, { poll: '5m' }))
  .to(sql('insert into orders values (${id}, ${body.total}) on conflict do nothing', { url: '{{database}}' }))
  .to('browse:copied?size=2');

test('a queue is copied into a database, and stays whole', async () => {
  const { url: database, rows } = await databaseWith('create table orders (id text primary key, total int)');
  const t = await run([copy], { database });
  for (const [id, total] of Object.entries({ a: 10, b: 20, c: 30 })) await t.send(orders, { total }, { id });
  await t.clock.advance('11m');

  expect(await rows('select total from orders order by total')).toEqual([
    { total: 10 },
    { total: 20 },
    { total: 30 },
  ]);
  expect((await t.messages(orders)).map(({ id }) => id)).toEqual(['a', 'b', 'c']);
  expect(await t.messages('browse:copied')).toHaveLength(2);
});
