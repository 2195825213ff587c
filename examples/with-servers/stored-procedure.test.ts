import { route, sql } from 'drover';
import { expect, test } from 'vitest';
import { closed, run } from '../helpers.ts';
import { databaseWith } from './database.ts';

const url = '{{database}}';

const collect = route('collect')
  .from('queue:regions')
  .transaction((b) =>
    b
      .request(sql('call export_codes(${body.region}, null)', { url, as: 'row' }))
      .request(
        sql<{ codes: string }>('delete from exports where id = ${body.export_id} returning codes', {
          url,
          as: 'row',
        }),
      )
      .map(({ body }) => body?.codes.split('~') ?? [])
      .request(
        sql('insert into codes values (${body}) on conflict do nothing', { url, batch: true, as: 'count' }),
      ),
  )
  .to('queue:added');

const SCHEMA = `
  create table codes (code text primary key check (code <> ''));
  insert into codes values ('A');
  create table exports (id serial, codes text);
  create procedure export_codes(region text, out export_id int) language sql as $$
    insert into exports (codes) values (case region when 'north' then 'A~B~C' else 'D~~E' end) returning id
  $$`;

test('what is new is inserted, and a broken value undoes it all', async () => {
  const { url: database, rows } = await databaseWith(SCHEMA);
  const t = await run([collect], { database });
  await t.send('queue:regions', { region: 'north' });
  await t.send('queue:regions', { region: 'south' });
  await t.idle();

  expect(await t.messages('queue:added')).toMatchObject([{ body: 2 }]);
  expect(await rows('select string_agg(code, null order by code) as codes from codes')).toEqual([
    { codes: 'ABC' },
  ]);
  expect(await rows('select * from exports')).toEqual([]);
  const [kept] = await t.messages('queue:regions.dead');
  expect(kept?.body).toEqual({ region: 'south' });
  expect(kept?.headers.drover_error).toContain('violates check constraint "codes_code_check"');
});

test('while the database is down the message waits, and uses up no attempt', async () => {
  const t = await run([collect], { database: `postgres://drover:secret@${await closed()}/codes` });
  t.expectLog(
    { msg: /^Will retry: Cannot use PostgreSQL at 127.0.0.1:\d+\/codes: connect ECONNREFUSED/, attempt: 1 },
    { count: 11 },
  );
  await t.send('queue:regions', { region: 'north' });
  await t.clock.advance('10s');

  await t.assertSatisfied();
});
