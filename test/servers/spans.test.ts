import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { type AnyRoute, fleet, http, Reject, route, setting, startFleet } from 'drover';
import { afterAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { serve } from '../../examples/helpers.ts';
import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { failing, range, recordingLog, unique } from '../support/basics.ts';
import { ROOT } from '../support/cli.ts';
import { createDeployment } from '../support/deployment.ts';
import { serverEnv } from '../support/real.ts';
import { CALLER_SPAN, OTHER_TRACE, TRACE, TRACE_ID } from '../support/traces.ts';
import { until } from '../support/until.ts';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
const tracer = trace.getTracer('user');
beforeEach(() => exporter.reset());
// Later files run in this process too.
afterAll(() => [trace, propagation, context].forEach((api) => api.disable()));

const named = (name: string) => exporter.getFinishedSpans().filter((span) => span.name === name);
const ended = (name: string, count = 1) => until(() => named(name).length >= count && named(name), name);
const idOf = (span: any) => span.spanContext().spanId;

/** The names from the trace's first span here down to this one. A parent may end after its child. */
async function lineOf(span: any): Promise<string[]> {
  const above = span.parentSpanContext?.spanId;
  if (!above || above === CALLER_SPAN) return [span.name];
  const parent = await until(() => exporter.getFinishedSpans().find((each) => idOf(each) === above));
  return [...(await lineOf(parent)), span.name];
}

async function traced(routes: AnyRoute[], broker = 'memory', more = {}) {
  const { log, lines } = recordingLog();
  const app = await startFleet(fleet({ name: 'app', routes, ...more }), {
    env: serverEnv({ DROVER_BROKER: broker, APP_KEY: 'hunter2' }),
    prefix: `${unique()}.`,
    log,
    metrics: true,
  });
  onTestFinished(() => app.stop(0));
  return Object.assign(app, { lines });
}

describe.each(BROKER_NAMES)('spans on %s', (broker) => {
  it('make one trace of an HTTP request, its parts, their requests and retries, the batch and its call', async () => {
    const calls: any[] = [];
    const url = await serve(({ headers }, response) => (calls.push(headers), response.end()));
    const app = await traced(
      [
        route('front')
          .from('http://:0/in')
          .split(() => range(3), { batch: 'b' })
          .to('queue:parts'),
        route('ask')
          .from('queue:parts')
          .retry({ delay: 50 })
          .tap(failing(undefined, 1))
          .request('queue:echo')
          .to('queue:done'),
        route('echo')
          .from('queue:echo')
          .tap(() => tracer.startSpan('mine').end()),
        route('end')
          .from('queue:done')
          .gather('b')
          .log('Whole')
          .map(() => 'x')
          .to(`${url}/path`),
      ],
      broker,
    );
    await fetch(await app.urlOf('front'), { method: 'POST', body: 'x', headers: TRACE });
    const [group] = await ended('end group');
    const toAsk = ['front', 'front part', 'send queue:parts', 'ask'];
    expect(await lineOf(named('mine')[0])).toEqual([...toAsk, 'request queue:echo', 'echo', 'mine']);
    const ends = await ended('end', 3);
    expect(await lineOf(ends[0])).toEqual([...toAsk, 'send queue:done', 'end']);
    expect(await lineOf(named(`send ${url}`)[0])).toEqual(['front', 'end group', `send ${url}`]);
    expect(group!.links.map(({ context }) => context.spanId).sort()).toEqual(ends.map(idOf).sort());

    const asks = await ended('ask', 4);
    expect(
      asks.map(({ attributes }) => `${attributes['drover.attempt']} ${attributes['drover.outcome']}`).sort(),
    ).toEqual(['1 completed', '1 completed', '1 retried', '2 completed']);
    expect(asks[0]!.attributes).toMatchObject({
      'messaging.system': broker,
      'messaging.destination.name': expect.stringMatching(/parts$/),
    });
    expect(new Set(exporter.getFinishedSpans().map((span) => span.spanContext().traceId))).toEqual(
      new Set([TRACE_ID]),
    );
    expect(calls).toMatchObject([
      { ...TRACE, traceparent: `00-${TRACE_ID}-${idOf(named(`send ${url}`)[0])}-01` },
    ]);
    expect(app.lines.find(({ msg }) => msg === 'Whole')).toMatchObject({ traceId: TRACE_ID });
    expect(
      ['front', 'send queue:parts', 'ask', 'request queue:echo'].map((name) => named(name)[0]!.kind),
    ).toEqual([SpanKind.SERVER, SpanKind.PRODUCER, SpanKind.CONSUMER, SpanKind.CLIENT]);
  });
});

describe('spans', () => {
  it("begin a trace for an aggregate's group, linked to the first 128 of its parts' own", async () => {
    const bodies: unknown[] = [];
    const app = await traced(
      [
        route('a')
          .from('queue:in')
          .aggregate({ size: 130 })
          .tap(({ body }) => bodies.push(body)),
      ],
      'bullmq',
    );
    await Promise.all(range(130).map((number) => app.send('queue:in', number)));
    const [[group], parts] = [await ended('a group'), await ended('a', 130)];
    const linked = new Set(group!.links.map(({ context }) => context.spanId));
    expect([group!.parentSpanContext, parts.filter((part) => linked.has(idOf(part))).length]).toEqual([
      undefined,
      128,
    ]);
    expect(new Set(parts.map((part) => part.spanContext().traceId)).size).toBe(130);
    expect(new Set(bodies.flat())).toEqual(new Set(range(130)));
  });

  it('continue the span in which a program sends, and never that in which the fleet was started', async () => {
    const routes = [route('a').from('queue:in').to('direct:sub'), route('sub').from('direct:sub')];
    const app = await tracer.startActiveSpan('start', (span) => traced(routes).finally(() => span.end()));
    await tracer.startActiveSpan('caller', (span) => app.send('queue:in', 1).finally(() => span.end()));
    await app.send('queue:in', 2);
    const lines = await Promise.all((await ended('sub', 2)).map(lineOf));
    const way = ['send queue:', 'a', 'send direct:sub', 'sub'];
    expect(lines).toEqual([['caller', ...way], way]);
  });

  it('are not made for a trace that is not sampled, which still goes on, with its baggage', async () => {
    const seen: any[] = [];
    const app = await traced([
      route('a').from('queue:in').to('queue:next'),
      route('b')
        .from('queue:next')
        .tap(({ headers }) =>
          seen.push([headers.traceparent, propagation.getActiveBaggage()?.getEntry('user')?.value]),
        ),
    ]);
    await app.send('queue:in', 1, {
      headers: { traceparent: TRACE.traceparent.replace(/01$/, '00'), baggage: 'user=ada' },
    });
    await until(() => seen.length > 0);
    await app.stop();
    expect([seen, exporter.getFinishedSpans()]).toEqual([
      [[expect.stringMatching(`^00-${TRACE_ID}-.{16}-00$`), 'ada']],
      [],
    ]);
  });

  it('give a call one traceparent, or none if so told, though the SDK instruments the HTTP client', async () => {
    const instrumentation = new UndiciInstrumentation();
    onTestFinished(() => instrumentation.disable());
    const sent: unknown[] = [];
    const url = await serve(({ headers }, response) => (sent.push(headers.traceparent), response.end()));
    const app = await traced([
      route('a')
        .from('queue:in')
        .to(url)
        .to(http(url, { sendTrace: false }))
        .tap(() => fetch(url)),
    ]);
    await app.send('queue:in', 1);
    await ended('a');
    const [ours, users] = [named(`send ${url}`)[0], (await ended('GET'))[0]];
    expect(sent.map((text: any) => text?.slice(36))).toEqual([
      `${idOf(ours)}-01`,
      undefined,
      `${idOf(users)}-01`,
    ]);
  });

  it('obey a route that takes its trace off or names another', async () => {
    const sent: unknown[] = [];
    const url = await serve(
      ({ headers }, response) => (sent.push([headers.traceparent, headers.tracestate]), response.end()),
    );
    const app = await traced([
      route('a')
        .from('queue:in')
        .removeHeaders('tracestate')
        .to(url)
        .removeHeaders('traceparent')
        .to(url)
        .setHeader('traceparent', OTHER_TRACE.traceparent)
        .to(url),
    ]);
    await app.send('queue:in', 1, { headers: TRACE });
    await ended('a');
    expect(sent).toEqual([
      [expect.stringContaining(TRACE_ID), undefined],
      [undefined, undefined],
      [OTHER_TRACE.traceparent, undefined],
    ]);
  });

  it('tell of a failure, with no secret', async () => {
    const routes = [
      route('a')
        .from('queue:in')
        .tap(failing(new Reject('hunter2 failed at https://ada:pw@host/hook/key?x=1 again'))),
    ];
    const app = await traced(routes, 'memory', {
      settings: [setting('key', { help: 'A key', secret: true })],
    });
    await app.send('queue:in', 1, { id: 'm1' });
    const [{ status, attributes }] = (await ended('a')) as any[];
    expect(status).toEqual({ code: SpanStatusCode.ERROR, message: '*** failed at https://host again' });
    expect(attributes).toMatchObject({
      'messaging.message.id': 'm1',
      'drover.outcome': 'dead',
      'drover.step': 'tap1',
    });
  });

  it('are flushed when a worker stops', async () => {
    const { rig, launch } = await createDeployment(() => ['--fleet=test/fixtures/fleet.ts']);
    const NODE_OPTIONS = `--import ${pathToFileURL(join(ROOT, 'test/fixtures/otel.js')).href}`;
    const worker = launch(['run', 'relay'], { env: { NODE_OPTIONS } });
    await worker.logged('Ready');
    await rig.send('in', 1);
    await (await rig.listen('out')).take(1);
    expect([worker.stdout, await worker.stop()]).toEqual(['', 0]);
    expect(worker.stdout).toBe('send queue:out\nrelay\n');
  });
});
