import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { route, soap, SoapFault, soapRequest, SoapResponse, soapServer } from 'drover';
import { expect, it } from 'vitest';
import { serve } from '../../examples/helpers.ts';
import { started } from '../support/basics.ts';
import { ROOT } from '../support/cli.ts';

const [CUSTOMERS, KINDS] = [
  join(ROOT, 'examples/with-servers/customers.wsdl'),
  join(ROOT, 'test/fixtures/kinds.wsdl'),
];

async function zeep(script: string, args: string[], input = '') {
  const running = promisify(execFile)('/usr/bin/python3', [
    join(import.meta.dirname, 'peers', script),
    ...args,
  ]);
  running.child.stdin?.end(input);
  return JSON.parse((await running).stdout);
}

it('zeep calls our services from the WSDLs that they serve, in SOAP 1.1 and 1.2', async () => {
  const seen: unknown[] = [];
  const t = await started([
    route('customers')
      .from(soapServer('http://:0/customers', { wsdl: CUSTOMERS }))
      .map((message) => {
        const { operation, version, headers } = soapRequest(message);
        seen.push(`${version} ${operation}`);
        if (message.body.CUST_NO !== 7)
          throw new SoapFault('No <such> customer', { detail: { number: message.body.CUST_NO } });
        return new SoapResponse({
          body: { PHONE: ['1', '2'], BALANCE: '0.10', CUST_NAME: 'Åse & Co' },
          headers: { Trace: headers.Trace },
        });
      }),
    route('kinds')
      .from(soapServer<any>('http://:0/kinds', { wsdl: KINDS }))
      .map(({ body }) => ('a' in body ? { sum: body.a + body.b } : (seen.push(body), body))),
  ]);
  const results = await zeep('zeep_peer.py', [await t.urlOf('customers'), await t.urlOf('kinds')]);

  const found = {
    header: { Trace: 'T1' },
    body: { CUST_NAME: 'Åse & Co', BALANCE: '0.10', PHONE: ['1', '2'] },
  };
  const simple = { text: '<Grüße> & 🐑', flag: true, ratio: 0.5, big: '9007199254740993', day: '2030-01-31' };
  expect(results).toEqual({
    Soap11: { found, fault: ['No <such> customer', 'Client', '8'], oneWay: null },
    Soap12: { found, fault: ['No <such> customer', 'Sender', '8'], oneWay: null },
    echoed: {
      ...simple,
      blob: String.raw`b'\x00\xff'`,
      item: [{ name: '007', count: 2, code: 'a"b', new: null }],
    },
    sum: 3,
  });
  expect(seen).toEqual([
    ...['1.1', '1.2'].flatMap((version) =>
      ['GetCustomer', 'GetCustomer', 'NoteVisit'].map((name) => `${version} ${name}`),
    ),
    { ...simple, blob: Buffer.of(0, 255), item: [{ name: '007', count: 2, '@code': 'a"b' }] },
  ]);
});

const TRACE = () => ({ Trace: { '@xmlns': 'urn:customers', '#text': 'T1' } });
const TRACED = { header: { Trace: 'T1' }, body: { CUST_NO: 7 } };

it.each<[string, string, string, object, object, string]>([
  ['Soap11', 'GetCustomer', CUSTOMERS, { CUST_NO: 7 }, TRACED, 'text/xml; charset=utf-8 "urn:customers:get"'],
  [
    'Soap12',
    'GetCustomer',
    CUSTOMERS,
    { CUST_NO: 7 },
    TRACED,
    'application/soap+xml; charset=utf-8; action="urn:customers:get" ',
  ],
  [
    'Documents',
    'Echo',
    KINDS,
    { item: [{ count: 1, name: '<' }], text: 'ä' },
    { text: 'ä', item: [{ count: 1, name: '<' }] },
    'text/xml; charset=utf-8 ""',
  ],
  ['Calls', 'Add', KINDS, { b: 2, a: 1 }, { a: 1, b: 2 }, 'text/xml; charset=utf-8 "add"'],
])('zeep reads what our client sends to %s', async (port, operation, wsdl, body, expected, head) => {
  let sent: string[] = [];
  const url = await serve(async (request, response) => {
    sent = [`${request.headers['content-type']} ${request.headers.soapaction ?? ''}`, await text(request)];
    response.writeHead(503).end();
  });
  const endpoint = soap(wsdl, operation, { url, port, ...(wsdl === CUSTOMERS && { soapHeaders: TRACE }) });
  await expect((await started([])).send(endpoint, body)).rejects.toThrow('503');
  expect([sent[0], await zeep('zeep_reader.py', [wsdl, port, operation], sent[1])]).toMatchObject([
    head,
    expected,
  ]);
});
