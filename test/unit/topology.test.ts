import { Parser } from '@asyncapi/parser';
import {
  type AnyRoute,
  browse,
  fleet,
  json,
  protobuf,
  queue,
  route,
  service,
  text,
  topic,
  xml,
} from 'drover';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Settings } from '../../shared/core/settings.ts';
import type { Fleet } from '../../shared/fleet/fleet.ts';
import { FleetGraph } from '../../shared/fleet/graph.ts';
import { asyncApiOf } from '../../shared/operations/topology/asyncapi.ts';
import { checkTopology } from '../../shared/operations/topology/check.ts';
import { asMermaid, asSvg, asText } from '../../shared/operations/topology/diagrams.ts';
import { topologyOf } from '../../shared/operations/topology/uses.ts';
import orders from '../../topology/fleet.ts';
import { codecOf } from '../support/basics.ts';

const graphOf = (given: Fleet | AnyRoute[], external = ['queue:in']) =>
  new FleetGraph(
    Array.isArray(given) ? fleet({ name: 'test', routes: given, external }) : given,
    new Settings({ fleet: 'test' }),
    'rabbitmq',
  );
const problems = async (...args: Parameters<typeof graphOf>) =>
  (await checkTopology(graphOf(...args))).map(({ kind, message }) => `${kind}: ${message}`);
const first = () => route('first').from<any>('queue:in');
const PRICED = new URL('../../topology/orders.proto', import.meta.url);

describe('topology check', () => {
  it('passes the shipped fleet with none of its settings', async () => {
    expect(await problems(orders)).toEqual([]);
  });

  it("needs no value for a service's origin", async () => {
    expect(await problems([first().to('{{partner}}/events')])).toEqual([]);
  });

  it('finds what nobody reads or feeds, unless it is external', async () => {
    const routes = [
      first().to('queue:ordres').to('topic:news').to('direct:nobody'),
      route('second').from('queue:orders'),
    ];
    expect(await problems(routes)).toEqual([
      "unread: 'first' sends to 'direct:nobody', which no route reads",
      expect.stringMatching(/^unread: Nobody reads the queue 'ordres', used by 'first'/),
      expect.stringMatching(/^unread: Nobody reads the topic 'news'/),
      expect.stringMatching(/^unfed: Nobody feeds the queue 'orders', read by 'second'/),
    ]);
    expect(
      await problems(routes, ['queue:in', 'rabbitmq:ordres', 'topic:news', 'queue:orders', 'orders']),
    ).toEqual([
      expect.stringContaining('direct:nobody'),
      expect.stringContaining("external has 'orders', which is no queue or topic"),
    ]);
  });

  it('follows subroutines, polls, computed URIs and dead letters, and takes a browse for no reader', async () => {
    const routes = [
      first()
        .to('direct:send')
        .pollEnrich('queue:spare')
        .toD('queue:region.${header.region}')
        .to('queue:seen'),
      route('send').from('direct:send').to('queue:spare'),
      route('europe').from('queue:region.eu'),
      route('mend').from('queue:in.dead'),
      route('copy').from(browse('queue:seen')),
    ];
    expect(await problems(routes)).toEqual([expect.stringMatching(/^unread: Nobody reads the queue 'seen'/)]);
  });

  it('says when a setting keeps it from following a queue', async () => {
    expect(await problems([first().to('queue:{{next}}')])).toEqual([
      expect.stringMatching(/^endpoint: Stage 'first': The setting 'next' has no value/),
    ]);
  });

  const object = (shape: z.ZodRawShape) => json(z.object(shape));
  it.each<[any, any, string | undefined]>([
    [
      object({ id: z.int(), note: z.string() }),
      object({ id: z.number(), more: z.string().optional() }),
      undefined,
    ],
    [object({ id: z.string() }), json(), undefined],
    [json(), text(), 'it is written as json and read as text'],
    [json(), protobuf(PRICED, 'orders.PricedLine'), 'it is written as json and read as protobuf'],
    [protobuf(PRICED, 'orders.PricedLine'), protobuf(PRICED, '.orders.PricedLine'), undefined],
    [object({ id: z.string() }), object({ id: z.number() }), 'id is written as string and read as number'],
    [
      object({ id: z.string().nullable() }),
      object({ id: z.string() }),
      'id is written as string or null and read as string',
    ],
    [
      object({ a: z.array(z.object({ b: z.int().optional() })) }),
      object({ a: z.array(z.object({ b: z.int() })) }),
      'the reader needs a[].b, which the writer may leave out',
    ],
    [
      object({ kind: z.enum(['a', 'b']) }),
      object({ kind: z.enum(['a']) }),
      'kind may be "b", which the reader does not know',
    ],
    [object({ a: z.int(), b: z.int() }), json(z.strictObject({ a: z.int() })), 'the reader refuses b'],
  ])('compares contracts, case %#', async (written, read, how) => {
    expect(await problems([first().to(queue('q', written)), route('second').from(queue('q', read))])).toEqual(
      how ? [`contract: 'first' and 'second' disagree on the contract of 'q': ${how}`] : [],
    );
  });

  it('compares replies the other way round', async () => {
    const routes = [
      first().request(service('q', { reply: object({ id: z.string() }) })),
      route('second').from(service('q', { reply: object({}) })),
    ];
    expect(await problems(routes)).toEqual([
      expect.stringContaining("the reply of 'q': the reader needs id"),
    ]);
  });

  it('finds a batch with no gather, and each request cycle once', async () => {
    const routes = [
      first()
        .split(({ body }) => body, { batch: 'lines' })
        .request('queue:b'),
      route('b').from('queue:b').request('queue:c'),
      route('c').from('queue:c').to('direct:ask'),
      route('ask').from('direct:ask').request('queue:b'),
    ];
    expect(await problems(routes)).toEqual([
      expect.stringMatching(/^batch: .*'lines', but its parts reach no gather/),
      expect.stringMatching(/^cycle: .*: b → c → b$/),
    ]);
  });
});

describe('topology graph', () => {
  const odd = topologyOf(
    graphOf([
      first()
        .to('queue:<b>"&]\u202e')
        .request('https://me:hunter2@a.test/{{path:hunter2}}?key=hunter2')
        .to('queue:in'),
    ]),
  );

  it('lists each stage with its neighbours', () => {
    expect(asText(topologyOf(graphOf(orders)))).toContain(
      [
        'price',
        '  reads       queue lines  ← ingest',
        '  asks        queue products  → catalog',
        '  sends to    queue priced  → archive',
      ].join('\n'),
    );
  });

  it('keeps names as text and secrets out, in every form', async () => {
    const svg = await asSvg(odd);
    const { svg: drawn } = await (await codecOf(xml())).decode(Buffer.from(svg));
    expect(drawn.g.map(({ title }: any) => title)).toEqual([
      'first',
      'in',
      '<b>"&]\\u202e',
      'https://a.test/{{path}}',
    ]);
    expect(asMermaid(odd).split('\n')).toEqual(
      expect.arrayContaining(['  n2(["#60;b#62;#34;#38;#93;#92;u202e"])', '  n0 -. request .-> n3']),
    );
    expect([svg, asMermaid(odd), asText(odd)].join()).not.toMatch(/hunter2|\u202e|NaN/);
  });
});

describe('topology asyncapi', () => {
  async function parsed(graph: FleetGraph) {
    const { document, diagnostics } = await new Parser().parse(
      JSON.stringify(await asyncApiOf(graph, '1.0.0')),
    );
    expect(diagnostics.filter(({ severity }) => [0, 1].includes(severity))).toEqual([]);
    return document!;
  }

  it('describes the shipped fleet, with its contracts and replies', async () => {
    const document = await parsed(graphOf(orders));
    const payloadOf = (channel: string) =>
      document.channels().get(channel)!.messages().all()[0]!.payload()!.json();
    expect(
      document
        .operations()
        .all()
        .map((each) => `${each.id()} ${each.action()} ${each.reply()?.channel()?.id()}`),
    ).toEqual([
      'ingest-send-lines send undefined',
      'catalog-read-products receive products-reply',
      'price-read-lines receive undefined',
      'price-request-products send products-reply',
      'price-send-priced send undefined',
      'archive-read-priced receive undefined',
      'archive-send-reports send undefined',
    ]);
    expect(payloadOf('products-reply')).toMatchObject({ required: ['id', 'name'] });
    expect(payloadOf('priced')).toMatchObject({
      properties: { quantity: { type: 'integer', 'x-protobuf-type': 'int64' } },
    });
  });

  it('is valid for odd names, topics, and schemas that hold themselves or have no JSON form', async () => {
    const Tree: z.ZodType = z.lazy(() => z.object({ children: z.array(Tree), at: z.date() }));
    const routes = [
      first()
        .to(queue('a/b~ c', json(Tree)))
        .to('queue:a-b-c')
        .to(topic('a-b-c')),
      route('second').from('topic:a-b-c'),
    ];
    expect(
      (await parsed(graphOf(routes)))
        .channels()
        .all()
        .map((channel) => channel.address()),
    ).toEqual(['in', 'a/b~ c', 'a-b-c', 'a-b-c']);
  });
});
