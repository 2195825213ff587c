// With no OpenTelemetry SDK.
import { join } from 'node:path';
import { http, route, soap, soapServer } from 'drover';
import { describe, expect, it } from 'vitest';
import { serve } from '../../examples/helpers.ts';
import { systemClock } from '../../shared/core/clock.ts';
import { headersOfTrace, traceIn } from '../../shared/core/trace-context.ts';
import { memoryServers } from '../../shared/fleet/servers.ts';
import { started } from '../support/basics.ts';
import { createRig } from '../support/rig.ts';
import { OTHER_TRACE, TRACE, TRACE_ID } from '../support/traces.ts';
import { until } from '../support/until.ts';

const { traceparent } = TRACE;

async function recorder() {
  const calls: any[] = [];
  const url = await serve(({ headers: { traceparent, tracestate, baggage } }, response) => {
    calls.push({ traceparent, tracestate, baggage });
    response.writeHead(200, OTHER_TRACE).end();
  });
  return { url, calls };
}

describe('trace context', () => {
  it.each([
    [TRACE, TRACE],
    [{ traceparent: Buffer.from(traceparent) }, { traceparent }],
    [{ traceparent: `01${traceparent.slice(2)}-later` }, { traceparent }],
    [{ traceparent, tracestate: 'a=1\r\nHost: x' }, { traceparent }],
    [{ tracestate: 'a=1' }, {}],
    ...[
      `${traceparent}-more`,
      `${traceparent}\n`,
      `ff${traceparent.slice(2)}`,
      traceparent.toUpperCase(),
      traceparent.replace(TRACE_ID, '0'.repeat(32)),
      `00-${TRACE_ID}-${'0'.repeat(16)}-01`,
      [traceparent],
      7,
    ].map((bad) => [{ ...TRACE, traceparent: bad }, {}]),
  ])('%j goes on as %j', (given, sent) => {
    expect(headersOfTrace(traceIn(given))).toEqual(sent);
  });

  it('goes from an HTTP caller, through a queue and a split, into calls, whatever their replies say', async () => {
    const { url, calls } = await recorder();
    const t = await started([
      route('front').from('http://:0/in').to('queue:work'),
      route('back')
        .from('queue:work')
        .split(() => [1])
        .request(url)
        .to(url)
        .removeHeaders('*')
        .to(url)
        .to(http(url, { sendTrace: false, sendHeaders: '*' }))
        .removeHeaders('traceparent')
        .to(url),
    ]);
    await fetch(await t.urlOf('front'), {
      method: 'POST',
      body: 'x',
      headers: { ...TRACE, baggage: 'user=ada' },
    });
    await t.idle();
    expect(calls).toEqual([TRACE, TRACE, TRACE, {}, {}]);
  });

  it('passes through a proxy route, and into a SOAP call', async () => {
    const { url, calls } = await recorder();
    const wsdl = join(import.meta.dirname, '../fixtures/kinds.wsdl');
    const seen: unknown[] = [];
    const t = await started([
      route('proxy')
        .from('http://:0/p', { as: 'stream' })
        .request(http(url, { passThrough: true })),
      route('soap')
        .from(soapServer('http://:0/kinds', { wsdl }))
        .tap(({ headers }) => seen.push(headers.traceparent))
        .map(() => ({ sum: 3 })),
    ]);
    await fetch(await t.urlOf('proxy'), { headers: TRACE });
    await t.request(soap(wsdl, 'Add', { url: await t.urlOf('soap') }), { a: 1, b: 2 }, { headers: TRACE });
    expect([calls, seen]).toEqual([[TRACE], [traceparent]]);
  });

  it("is in a message's log lines, and comes out of a batch", async () => {
    const rig = await createRig(memoryServers(systemClock));
    const out = await rig.listen('out');
    await rig.start([
      route('a')
        .from<number[]>('queue:in')
        .split(({ body }) => body, { batch: 'b' })
        .log('Part')
        .to('queue:parts'),
      route('b').from('queue:parts').gather('b').log('Whole').to('queue:out'),
    ]);
    await rig.send('in', [1], { headers: TRACE });
    expect((await out.take(1))[0].headers).toEqual(TRACE);
    await rig.send('in', [2], { headers: { traceparent: 'nonsense' } });
    await until(() => out.received.length === 2);
    expect(
      rig.logs.filter(({ level }) => level === 'info').map(({ msg, traceId }) => [msg, traceId]),
    ).toEqual([
      ['Part', TRACE_ID],
      ['Whole', TRACE_ID],
      ['Part', undefined],
      ['Whole', undefined],
    ]);
  });
});
