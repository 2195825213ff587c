import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Reject, route, soap, SoapFault, soapServer } from 'drover';
import { describe, expect, it } from 'vitest';
import { folderWith, serve } from '../../examples/helpers.ts';
import { failing, started } from '../support/basics.ts';

const wsdl = join(import.meta.dirname, '../fixtures/kinds.wsdl');
const envelope = (body: string, header = '') =>
  `<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Header>${header}</e:Header><e:Body>${body}</e:Body></e:Envelope>`;
const echo = (inside = '<text>x</text>') => `<k:Echo xmlns:k="urn:kinds">${inside}</k:Echo>`;

async function serving(
  step = ({ body, headers }: any): unknown =>
    headers.drover_soap_operation === 'Add' ? { sum: body.a + body.b } : body,
  options = {},
) {
  const t = await started([
    route('serve')
      .from(soapServer('http://:0/kinds', { wsdl, ...options }))
      .map(step),
  ]);
  const url = await t.urlOf('serve');
  const post = async (body: string) => {
    const response = await fetch(url, { method: 'POST', body, headers: { 'content-type': 'text/xml' } });
    return `${response.status} ${await response.text()}`;
  };
  return {
    t,
    url,
    post,
    call: (operation: string, body: unknown) => t.request(soap(wsdl, operation, { url }), body),
  };
}

describe('SOAP', () => {
  it("carries each kind of value exactly, in the schema's order and namespaces", async () => {
    const { call } = await serving();
    const value = {
      item: [{ count: 2, name: '007', '@code': '"<' }],
      blob: Buffer.of(0, 255),
      day: null,
      big: '9007199254740993',
      ratio: 0.5,
      flag: false,
      text: ' a\r\n',
    };
    expect(await call('Echo', value)).toEqual(value);
    expect(await call('Echo', { text: '' })).toEqual({ text: '', item: [] });
    expect(await call('Add', { b: 2, a: 1 })).toEqual({ sum: 3 });
  });

  it('knows the types of references, groups, attributes and subtypes, and which part is the body', async () => {
    const seen: unknown[] = [];
    const { call, post } = await serving(({ body }) => (seen.push(body), { score: body.score, ok: body.ok }));
    expect(await call('Mix', { score: [1, null], ok: [false] })).toEqual({ ok: [false], score: [1, null] });
    const subtype =
      '<any xmlns:c="urn:common" xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:type="c:Item" new="0"><c:name>a</c:name><c:count>2</c:count></any>';
    await post(envelope(`<k:Mixed xmlns:k="urn:kinds"><k:ok>1</k:ok><score>3</score>${subtype}</k:Mixed>`));
    expect(seen[1]).toMatchObject({ ok: [true], score: [3], any: { '@new': false, count: 2 } });
  });

  it("does not pass another service's fault on to its own caller", async () => {
    const { url } = await serving(failing(new SoapFault('Login failed at db7', { faultCode: 'Server' })));
    const t = await started([
      route('front')
        .from(soapServer('http://:0/', { wsdl }))
        .request(soap(wsdl, 'Echo', { url })),
    ]);
    await expect(
      t.request(soap(wsdl, 'Echo', { url: await t.urlOf('front') }), { text: '' }),
    ).rejects.toThrow(/^It could not be done/);
  });

  it('keeps text as text', async () => {
    const { call } = await serving();
    for (const text of [
      '<![CDATA[]]><flag>true</flag><![CDATA[]]>',
      '<?xml version="1.0"?><a/>',
      '&amp; ]]> $& 🐑',
    ])
      expect(await call('Echo', { text })).toEqual({ text, item: [] });
    for (const body of [{ $xml: '<text/>' }, { 'text/><flag': 1 }])
      await expect(call('Echo', body)).rejects.toThrow(/cannot name an/);
  });

  it('sends nothing that does not fit the schema', async () => {
    await expect((await serving()).call('Echo', { txet: 'x' })).rejects.toThrow(
      "does not fit the WSDL: line 2: Element '{urn:kinds}txet'",
    );
    await expect((await serving()).call('Add', { a: 1, c: 2 })).rejects.toThrow("'Add' has no part 'c'");
    const { post, t } = await serving(() => ({ wrong: 1 }));
    expect(await post(envelope(echo()))).toMatch(/^500 .*soapenv:Server.*It could not be done/s);
    expect(JSON.stringify(t.logs)).toContain("The answer to 'Echo' cannot be written");
  });

  it.each<[unknown, object]>([
    [
      new SoapFault('No <stock>', { faultCode: 'Server.Busy', detail: { left: 0 } }),
      { message: 'No <stock>', faultCode: 'Server.Busy', detail: { left: '0' }, retryable: true },
    ],
    [new Reject('Not yours'), { message: 'Not yours', faultCode: 'Client', retryable: false }],
    [
      new Error('password=secret'),
      { message: expect.stringMatching(/^It could not be done \(\w+\)$/), faultCode: 'Server' },
    ],
  ])('answers %s with a fault', async (error, expected) => {
    await expect((await serving(failing(error))).call('Echo', { text: '' })).rejects.toMatchObject({
      name: 'SoapFault',
      ...expected,
    });
  });

  it.each([
    ['<a', 'Client.*not well-formed'],
    ['<a/>', 'VersionMismatch'],
    [`<!DOCTYPE e [<!ENTITY x "y">]>${envelope(echo())}`, 'Client.*declares entities'],
    [envelope('<Echo/>'), 'Client.*no operation for {}Echo'],
    [envelope(echo('\n<text/>\n<flag>maybe</flag>')), "Client.*line 3: Element 'flag'"],
    [envelope('<c:Add xmlns:c="urn:calls"><a>1x</a></c:Add>'), "Client.*'a', on line 1, is not a valid int"],
    [envelope(echo(), '<Security xmlns="urn:s" e:mustUnderstand="1"/>'), "MustUnderstand.*'Security'"],
  ])('refuses %s', async (body, fault) => {
    expect(await (await serving()).post(body)).toMatch(new RegExp(`^500 .*<faultcode>soapenv:${fault}`, 's'));
  });

  it('may be told what it understands, and not to validate', async () => {
    const { post } = await serving(() => ({ text: 'fine' }), { understands: 'Security', validate: false });
    expect(await post(envelope(echo('<other/>'), '<Security xmlns="urn:s" e:mustUnderstand="1"/>'))).toMatch(
      /^200 .*<text xmlns="">fine/s,
    );
  });

  it('serves its WSDL with its own address', async () => {
    const { url } = await serving();
    expect(await (await fetch(`${url}?WSDL`)).text()).toContain(`<soap:address location="${url}"/>`);
    expect([(await fetch(url)).status, (await fetch(`${url}?wsdl=9`)).status]).toEqual([404, 404]);
  });

  it('tells an answer that is no SOAP from a fault', async () => {
    const url = await serve(({ url: path }, response) =>
      response.writeHead(Number(path?.slice(1))).end('<html>Down</html>'),
    );
    const t = await started([]);
    const call = (status: number) =>
      t.request(soap(wsdl, 'Add', { url: `${url}/${status}` }), { a: 1, b: 1 });
    await expect(call(503)).rejects.toMatchObject({ name: 'HttpError', status: 503, retryable: true });
    await expect(call(200)).rejects.toThrow('is no SOAP envelope');
    const customers = join(import.meta.dirname, '../../examples/with-servers/customers.wsdl');
    await expect(t.send(soap(customers, 'NoteVisit', { url: `${url}/200` }), { CUST_NO: 1 })).rejects.toThrow(
      'is no SOAP envelope',
    );
  });

  it('stops the start for a WSDL or an operation that is not there, and lets no remote WSDL read a file', async () => {
    const text = readFileSync(wsdl, 'utf8');
    const start = (...args: Parameters<typeof soap>) =>
      started([
        route('r')
          .from('queue:in')
          .to(soap(...args)),
      ]);
    await expect(start(wsdl, 'Ecko')).rejects.toThrow(
      "The WSDL has no operation 'Ecko'. Did you mean 'Echo'?",
    );
    await expect(start(wsdl, 'Echo', { version: '1.2' })).rejects.toThrow(
      'It has: Documents (1.1), Calls (1.1)',
    );
    await expect(start('none.wsdl', 'Echo')).rejects.toThrow('Cannot read the WSDL at');
    await expect(
      start(`${folderWith({ old: text.replaceAll('"literal"', '"encoded"') })}/old`, 'Add'),
    ).rejects.toThrow('only literal messages');
    const url = await serve((_, response) =>
      response.end(
        text.replace('namespace="urn:common"/>', `namespace="urn:common" schemaLocation="file://${wsdl}"/>`),
      ),
    );
    await expect((await started([])).send(soap(url, 'Add'), {})).rejects.toThrow(
      'The WSDL may not import file:',
    );
  });
});
