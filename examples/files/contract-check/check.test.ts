import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { browseFolder, file, route, text, xpath, xsd } from 'drover';
import { expect, test } from 'vitest';
import { filesIn, folderWith, run } from '../../helpers.ts';

const namespaces = { s: 'http://schemas.xmlsoap.org/soap/envelope/', c: 'urn:customers' };
const envelope = (payload: string) =>
  `<s:Envelope xmlns:s="${namespaces.s}"><s:Body>${payload}</s:Body></s:Envelope>`;
const SAMPLES = { include: '*.xml', exclude: 'draft-*', after: 'leave' } as const;

const check = route('check')
  .from('file:{{samples}}', SAMPLES)
  .autoStartup(false)
  .throttle({ rate: 2, per: '1s' })
  .unmarshal(text())
  .wireTap('queue:copies')
  .choice((c) =>
    c.when(xpath.test('not(/s:Envelope)', { namespaces }), (b) =>
      b.map(async (message) => envelope(await xpath('/*', { as: 'xml' })(message))),
    ),
  )
  .request<string>('direct:lookup')
  .map(xpath('/s:Envelope/s:Body/*', { namespaces, as: 'xml' }))
  .validate(xsd(new URL('customer.xsd', import.meta.url)))
  .to(file('{{results}}', { name: '${file:name.noext}_result.${file:ext}' }));

// The route under test.
const lookup = route('lookup')
  .from<string>('direct:lookup')
  .map(xpath('//c:Find/@id', { namespaces }))
  .map(({ body: id }) => envelope(`<Customer xmlns="urn:customers">\n<Id>${Number(id)}</Id></Customer>`));

const find = (id: string) => `<Find xmlns="urn:customers" id="${id}"/>`;

test('every sample gets a result that fits the schema, and stays where it is', async () => {
  const samples = folderWith({
    'a.xml': find('1'),
    'b.xml': envelope(find('2')),
    'c.xml': find('3'),
    'draft-d.xml': '',
  });
  const results = folderWith();
  const t = await run([check, lookup], { samples, results });
  const { length } = await browseFolder(samples, SAMPLES);
  t.spy('queue:copies').expectCount(length);
  await t.clock.advance('5s');
  expect(filesIn(results)).toEqual([]);

  await t.startRoute('check');
  await t.clock.advance('10s');
  await t.assertSatisfied();
  expect(filesIn(results)).toEqual(['a_result.xml', 'b_result.xml', 'c_result.xml']);
  expect(readFileSync(join(results, 'b_result.xml'), 'utf8')).toContain('<Id>2</Id>');
  expect(filesIn(samples)).toEqual(['a.xml', 'b.xml', 'c.xml', 'draft-d.xml']);
});

test('a broken sample, and a result that does not fit, are reported with their lines', async () => {
  const samples = folderWith({ 'broken.xml': '<Find>\n</Lost>', 'odd.xml': find('x') });
  const t = await run([check, lookup], { samples, results: folderWith() });
  await t.startRoute('check');
  await t.clock.advance('5s');

  const errors = (await t.messages('queue:check.dead')).map(({ headers }) => [
    headers.drover_file_name,
    headers.drover_error,
  ]);
  expect(Object.fromEntries(errors)).toEqual({
    'broken.xml': expect.stringMatching(/not well-formed XML: line 2/) as string,
    'odd.xml': expect.stringMatching(/does not fit customer.xsd: line 2: .*'NaN'/) as string,
  });
  expect(filesIn(samples)).toEqual(['broken.xml', 'odd.xml']);
});
