// The shipped fleet, tested as a user would test theirs: with the kit, and no broker.
import {
  copyFileSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TextWriter, Uint8ArrayReader, ZipReader } from '@zip.js/zip.js';
import { routeCoverage, simulate, type TestFleet, testFleet } from 'drover/testing';
import { afterAll, expect, it } from 'vitest';
import orders from '../../topology/fleet.ts';
import { lines, priced, products, reports } from '../../topology/queues.ts';

const SAMPLES = join(import.meta.dirname, '../../topology/samples');
const HEADER = 'orderID,productID,unitPrice,quantity,discount';
const root = mkdtempSync(join(tmpdir(), 'drover-orders-'));
const coverage = routeCoverage(orders);
afterAll(() => rmSync(root, { recursive: true }));

function withFolders(t: TestFleet) {
  const folder = mkdtempSync(join(root, 'run-'));
  const [inbox, out] = [join(folder, 'in'), join(folder, 'out')];
  mkdirSync(inbox);
  t.set({ inbox, out, password: 'pw', catalog: join(SAMPLES, 'products.csv') });
  return { t, inbox, out };
}

async function entriesOf(path: string) {
  const entries = await new ZipReader(new Uint8ArrayReader(readFileSync(path)), {
    password: 'pw',
    useWebWorkers: false,
  }).getEntries();
  return Object.fromEntries(
    await Promise.all(
      entries.map(async (entry: any) => [entry.filename, await entry.getData(new TextWriter())]),
    ),
  );
}

const visibleIn = (folder: string) => readdirSync(folder).filter((name) => !name.startsWith('.'));

it('prices a line with the name that the catalog gives, and retries when that fails', async () => {
  const { t } = withFolders(testFleet(orders, { coverage }));
  t.mock(products)
    .reply({ id: '7', name: 'Figs' })
    .reply(new Error('Away'), { call: 1 })
    .expectBodies({ id: '7' }, { id: '7' });
  t.mock(priced).expectBodies({
    orderId: '1',
    productId: '7',
    productName: 'Figs',
    unitPrice: '1.10',
    quantity: 3n,
    discount: '0.5',
    total: '1.65',
  });
  await t.start();
  await t.send(lines, { orderID: '1', productID: '7', unitPrice: '1.10', quantity: '3', discount: '0.5' });
  await t.notify().fromRoute('price').whenCompleted(1).wait({ within: '1s' });
  await t.assertSatisfied();
  await t.stop();
});

const upload = (url: string, name: string, content: string | Buffer) => {
  const body = new FormData();
  body.append('file', new Blob([content]), name);
  return fetch(url, { method: 'POST', body });
};

it('takes uploads, and comes to the same total however a spreadsheet has saved them', async () => {
  const { t, inbox, out } = withFolders(testFleet(orders, { coverage }));
  const catalog = join(inbox, '../products.csv');
  writeFileSync(catalog, Buffer.from('Product ID;Product Name\r\n22;Knäckebröd\r\n', 'latin1'));
  t.set({ catalog });
  const german =
    'Aufträge März;;;;\r\n\r\nOrder ID;Product ID;Unit Price;Quantity;Discount\r\n1;22;1.016,80;1.000;0,15\r\n';
  const files = [
    `${HEADER}\n1,22,1016.8,1000,0.15\n`,
    Buffer.from(german, 'latin1'),
    Buffer.from(`\ufeff${HEADER.replaceAll(',', '\t')}\r\n1\t22\t1016.8\t1000\t0.15\r\n`, 'utf16le'),
  ];
  t.mock(reports).expectBodies(...files.map(() => ({ lines: 1, priced: 1, rejected: 0, total: '864280' })));
  await t.start();

  const url = await t.urlOf('upload');
  const answers = [];
  for (const content of files) answers.push(await (await upload(url, '.day.csv', content)).json());
  expect(answers).toEqual(['_day.csv', '_day-2.csv', '_day-3.csv'].map((name) => ({ files: [name] })));
  const refused = await upload(url, 'day.xlsx', 'PK');
  expect([refused.status, await refused.json()]).toMatchObject([
    422,
    { error: 'The name "day.xlsx" must end in .csv' },
  ]);
  await t.clock.advance('3s');
  await t.assertSatisfied();
  await t.stop();
  expect((await entriesOf(join(out, '_day-2.zip')))['priced.csv']).toContain(
    '1,22,Knäckebröd,1016.80,1000,0.15,864280',
  );
});

it('keeps bad lines and files, reports each batch, and overwrites no archive', async () => {
  const { t, inbox, out } = withFolders(testFleet(orders, { coverage }));
  const total = '49999999999999999945000000000000000.005';
  const summary = { lines: 2, priced: 1, rejected: 1, total };
  t.mock(reports)
    .expectBodies(summary, summary)
    .expectMessage(1, { headers: { archive: 'day-2.zip' } });
  t.deadLetters('price').expectCount(2).expectHeader('line', 4).expectError('unitPrice: must be a number');
  t.deadLetters('ingest').expectCount(1).expectError("'productID', 'unitPrice', 'quantity', 'discount'");
  await t.start();

  writeFileSync(join(inbox, 'short.csv'), 'orderID\n1\n');
  for (const count of [1, 2]) {
    writeFileSync(
      join(inbox, 'day.csv'),
      `${HEADER}\n\n=1+1,101,99999999999999999.99,999999999999999999,0.5\n2,101,-1,1,0\n`,
    );
    await t.notify().of('groups').whenCompleted(count).wait({ within: '5s' });
  }
  await t.assertSatisfied();
  await t.stop();

  expect(await entriesOf(join(out, 'day-2.zip'))).toMatchObject({
    'priced.csv': expect.stringContaining(
      `\n'=1+1,101,Rolled oats 1 kg,99999999999999999.99,999999999999999999,0.5,${total}\n`,
    ),
    'rejects.csv': 'line,reason\n4,"unitPrice: must be a number such as 12.50, and not negative"\n',
  });
  expect([visibleIn(join(inbox, 'done')), visibleIn(join(inbox, 'failed'))]).toEqual([
    ['day-2.csv', 'day.csv'],
    ['short.csv', 'short.csv.error.txt'],
  ]);
  coverage.assertComplete();
});

const SEEDS = process.env.LONG_TESTS ? 500 : 100;

it(
  `gives the same archive under ${SEEDS} seeds of crashes, repeats and reordering`,
  { timeout: 600_000 },
  async () => {
    let calm: unknown;
    const { runs, faults } = await simulate(
      orders,
      async (fresh) => {
        const { t, inbox, out } = withFolders(fresh);
        copyFileSync(join(SAMPLES, 'orders.csv'), join(inbox, 'orders.csv'));
        t.mock(reports).expectBodies({ lines: 16, priced: 12, rejected: 4, total: '401.078' });
        t.deadLetters('price').expectCount(4);
        await t.start();
        await t.clock.advance('1s');
        await t.assertSatisfied();

        expect([visibleIn(out), visibleIn(join(inbox, 'done'))]).toEqual([['orders.zip'], ['orders.csv']]);
        const archive = await entriesOf(join(out, 'orders.zip'));
        expect(archive).toEqual((calm ??= archive));
      },
      { seeds: SEEDS, hangAfter: '4s' },
    );
    expect([runs, Object.values(faults).every((count) => count > 0.6 * SEEDS)]).toEqual([SEEDS, true]);
  },
);
