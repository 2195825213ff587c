import { route, soap, SoapFault, soapRequest, SoapResponse, soapServer, sql } from 'drover';
import { expect, test } from 'vitest';
import { closed, run } from '../helpers.ts';
import { databaseWith } from './database.ts';

const wsdl = new URL('customers.wsdl', import.meta.url);

// The old element names are kept by naming the columns after them.
const customer = sql(
  'select name as "CUST_NAME", balance as "BALANCE", phones as "PHONE" from customers where id = ${body.CUST_NO}',
  { url: '{{database}}', as: 'row' },
);

const customers = route('customers')
  .from(soapServer('http://:8080/customers', { wsdl }))
  .choice((c) =>
    c
      .when("${header.drover_soap_operation} == 'NoteVisit'", (b) => b.to('queue:visits'))
      .otherwise((b) =>
        b.request(customer).map((message) => {
          if (!message.body)
            throw new SoapFault('There is no such customer', { faultCode: 'Client.Unknown' });
          return new SoapResponse({
            body: message.body,
            headers: { Trace: soapRequest(message).headers.Trace },
          });
        }),
      ),
  );

// A client of that service, from the WSDL that it serves.
const ask = route('ask')
  .from('direct:ask')
  .to(soap('{{service}}?wsdl', 'NoteVisit'))
  .request(
    soap('{{service}}?wsdl', 'GetCustomer', {
      version: '1.2',
      soapHeaders: () => ({ Trace: { '@xmlns': 'urn:customers', '#text': 'T1' } }),
    }),
  )
  .map(({ body, headers }) => ({ ...body, headers: headers.drover_soap_headers }));

async function start(database: string) {
  const server = await run([customers], { database });
  return { server, client: await run([ask], { service: await server.urlOf('customers') }) };
}

test('a WSDL is served from a database, and called', async () => {
  const { url } = await databaseWith(`
    create table customers (id int, name text, balance numeric, phones text[]);
    insert into customers values (7, 'Åse & Co', 12345678901234567.89, '{555}')`);
  const { server, client } = await start(url);

  expect(await client.request('direct:ask', { CUST_NO: 7 })).toEqual({
    CUST_NAME: 'Åse & Co',
    BALANCE: '12345678901234567.89',
    PHONE: ['555'],
    headers: { Trace: { '@xmlns': 'urn:customers', '#text': 'T1' } },
  });
  expect(await server.messages('queue:visits')).toMatchObject([{ body: { CUST_NO: 7 } }]);
  await expect(client.request('direct:ask', { CUST_NO: 8 })).rejects.toMatchObject({
    message: 'There is no such customer',
    faultCode: 'Client.Unknown',
    retryable: false,
  });
});

test('with the database down, the caller gets a fault that is worth a retry', async () => {
  const { client } = await start(`postgres://${await closed()}/customers`);

  await expect(client.request('direct:ask', { CUST_NO: 7 })).rejects.toMatchObject({
    message: expect.stringContaining('The service is not available now') as string,
    faultCode: 'Server',
    retryable: true,
  });
});
