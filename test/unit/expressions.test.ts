import { Reject, route, simple } from 'drover';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ConfigError } from '../../shared/core/errors.ts';
import { Settings } from '../../shared/core/settings.ts';
import { locate } from '../../shared/endpoints/uri.ts';
import { predicate } from '../../shared/expressions/predicate.ts';
import { template } from '../../shared/expressions/template.ts';
import { uriPatterns } from '../../shared/expressions/uri-patterns.ts';
import { uriTemplate } from '../../shared/expressions/uri-template.ts';
import { started } from '../support/basics.ts';

const SEEDED = { seed: 20_261_220, numRuns: 2000 };
const settings = new Settings({
  fleet: 't',
  overrides: { limit: '100', sly: '${id}', odd: 'a&b=c?d', base: 'queue:x' },
});
const scope = { stage: 'stage', now: () => Date.UTC(2030, 0, 2, 3, 4, 5, 6) };
const sample = {
  id: 'm1',
  body: {
    user: { name: 'Ada' },
    lines: [{ n: 1 }, { n: 2 }],
    total: 150,
    big: 2n ** 60n,
    'a b': 1,
    at: new Date(0),
    größe: 3,
  },
  headers: {
    region: 'eu',
    n: '09',
    no: 'false',
    'x.y': 'dotted',
    'x-id': 7,
    day: '2029-12-31T23:30',
    drover_file_name: 'in/a.b.csv',
  },
  properties: { p: [1], error: Object.assign(new Reject('Why'), { status: 404 }) },
};
const withBody = (body: unknown) => ({ ...sample, body });

describe('a template', () => {
  it.each([
    ['${body.user.name}', 'Ada'],
    ['${body.lines[1].n}', 2],
    ['${body.lines.length} ${body.lines.size} ${body.lines[last].n} ${header.Region}', '2 2 2 eu'],
    ["${body['a b']}", 1],
    ['${body.größe}', 3],
    ['${ body?.user?.name }', 'Ada'],
    ['${body.nothing.at.all}', undefined],
    ['${body.constructor}', undefined],
    ['${body.__proto__}', undefined],
    ['${header.x.y} ${header.x-id} ${headers[region]}', 'dotted 7 eu'],
    ['${property.p} ${exchangeProperty.p[0]}', '[1] 1'],
    ['${id}@${routeId}', 'm1@stage'],
    [
      '${exception.name} ${exception.message} ${exception.code} ${exception.status}',
      'Reject Why DROVER_REJECTED 404',
    ],
    [
      '${file:name} ${file:name.noext} ${file:ext} ${file:onlyname} ${file:onlyname.noext} ${file:parent}',
      'in/a.b.csv in/a.b csv a.b.csv a.b in',
    ],
    ['${date:now}', '2030-01-02T03:04:05.006Z'],
    ["${date:now-24h+1m:yyyyMMdd'T'HH:mm:ss.SSS}", '20300101T03:05:05.006'],
    ['${date:header.day-1d:d/M/yy HH}', '30/12/29 23'],
    ['${date-with-timezone:body.at:Asia/Tokyo:yyyy-MM-dd HH}', '1970-01-01 09'],
    ['[${header.none}] ${body.big} ${body.at}', '[] 1152921504606846976 1970-01-01T00:00:00.000Z'],
    ["$${body.total} ${{limit}} ${'${'}", '$150 $100 ${'],
    ['{{sly}} {{none:x}}', '${id} x'],
  ])('%s', (source, value) => {
    expect(template(source, settings)(sample, scope)).toEqual(value);
  });

  it('rejects a message whose date is none', () => {
    expect(() => template('${date:header.region:yyyy}', settings)(sample, scope)).toThrow(
      'header.region is not a date',
    );
  });

  it('rejects a day that does not exist', () => {
    expect(() => template('${date:body}', settings)(withBody('2030-02-30'), scope)).toThrow('is not a date');
  });

  it('never evaluates a value', () => {
    const read = template('<${body}>', settings);
    const text = fc.string({ unit: fc.constantFrom('${id}', '{{limit}}', '$', '{', '}', 'a', '$&') });
    fc.assert(
      fc.property(text, (body) => read(withBody(body), scope) === `<${body}>`),
      SEEDED,
    );
  });
});

describe('a test', () => {
  it.each([
    ['${body.total} > 100', true],
    ['${body.total}>={{limit}}', true],
    ['${header.n} == 9', true],
    ["${header.n} < '10'", true],
    ["${header.n} equals '9'", false],
    ['${header.region} > 100', false],
    ['${body.big} == 1152921504606846977', false],
    ['${header.none} == null', true],
    ['${header.none} < 1', false],
    ["${header.none} != ''", true],
    ["${body.at} < '1970-01-02'", true],
    ["${body.user.name} =~ 'ADA' && ${body.user.name} ~~ 'D'", true],
    ["${body.user.name} contains 'd' && ${property.p} contains 1", true],
    ["${body.user.name} !contains 'd'", false],
    ['${file:name} startsWith \'in/\' && ${file:name} endsWith ".csv"', true],
    ["${header.region} regex 'e|x'", false],
    ["${header.n} regex '\\d{2}'", true],
    ["${header.region} in 'us, eu'", true],
    ["${header.region} !in 'us,eu'", false],
    ['1 in ${property.p}', true],
    ["${body.total} range '100..150'", true],
    ["${header.region} == '${header.region}'", true],
    ['${header.no} || ${header.none} || !${body.total}', false],
    ['(true || false) && !(false && true)', true],
  ])('%s', (source, result) => {
    expect(predicate(source, settings)(sample, scope)).toBe(result);
  });

  it.each([
    ['${bdy} == 1', 3, "'bdy' is not a known value. Did you mean 'body'?"],
    ['${body.a == 1', 10, 'Expected }'],
    ['1 == ${body', 6, 'This ${ is never closed'],
    ['${body} = 1', 9, "'=' is not an operator. Did you mean '=='?"],
    ["${body} contain 'a'", 9, "Did you mean 'contains'?"],
    ['${body} == eu', 12, 'Expected a value'],
    ["${body} == 'eu", 12, 'This quote is never closed'],
    ['true && true || false', 14, 'Use parentheses'],
    ['(true', 1, 'This ( is never closed'],
    ['true)', 5, 'This ) closes nothing'],
    ["${body} regex '('", 15, 'Invalid regular expression'],
    ['${body} regex ${id}', 15, 'regex takes text in quotes'],
    ["${body} range '9..1'", 15, 'A range is written'],
    ['${file:size}', 8, "A file has no 'size'"],
    ['${date:now:YYYY}', 12, "'YYYY' is not a part of a date"],
    ['${date-with-timezone:now:Mars/Base:yy}', 26, 'is not a time zone'],
    ['', 1, 'Expected a value'],
  ])('names the mistake in %s', (source, position, problem) => {
    expect(() => predicate(source, settings)).toThrow(problem);
    expect(() => predicate(source, settings)).toThrow(`At position ${position} of`);
  });

  it.each([
    ['1'.repeat(50_000_000), /position 10001 .*10000 characters at most/],
    ['('.repeat(9000), /position 52 .*50 deep at most/],
    ['!'.repeat(9000), /position 52 .*50 deep at most/],
  ])('refuses absurd length or nesting where it begins (%#)', (source, problem) => {
    expect(() => predicate(source, settings)).toThrow(problem);
  });

  it('agrees with JavaScript on any tree of comparisons', () => {
    const numbers = [0, 1, 2, 3];
    const compare: Record<string, (a: number, b: number) => boolean> = {
      '==': (a, b) => a === b,
      '!=': (a, b) => a !== b,
      '<': (a, b) => a < b,
      '>=': (a, b) => a >= b,
    };
    type Node = { text: string; value: boolean };
    const { tree } = fc.letrec<{ tree: Node }>((tie) => ({
      tree: fc.oneof(
        { maxDepth: 4 },
        fc
          .tuple(fc.nat(3), fc.constantFrom(...Object.keys(compare)), fc.integer({ min: -1, max: 4 }))
          .map(([at, sign, n]) => ({ text: `\${body[${at}]} ${sign} ${n}`, value: compare[sign]!(at, n) })),
        tie('tree').map(({ text, value }) => ({ text: `!(${text})`, value: !value })),
        fc.tuple(fc.array(tie('tree'), { minLength: 2, maxLength: 3 }), fc.boolean()).map(([nodes, and]) => ({
          text: `(${nodes.map(({ text }) => text).join(and ? ' && ' : '||')})`,
          value: and ? nodes.every(({ value }) => value) : nodes.some(({ value }) => value),
        })),
      ),
    }));
    fc.assert(
      fc.property(tree, ({ text, value }) => predicate(text, settings)(withBody(numbers), scope) === value),
      SEEDED,
    );
  });

  it('either parses, or names a position inside the text', () => {
    const unit = fc.constantFrom(
      ...'${ } ${body} body header . [ ] \' " ( ) ! && || == regex in range 1 date:now : - x \\'.split(' '),
      ' ',
    );
    let parsed = 0;
    fc.assert(
      fc.property(fc.string({ unit, maxLength: 8 }), (source) => {
        try {
          expect(typeof predicate(source, settings)(sample, scope)).toBe('boolean');
          parsed++;
        } catch (error) {
          expect(error).toBeInstanceOf(ConfigError);
          expect(Number(/At position (\d+)/.exec((error as Error).message)![1])).toBeLessThanOrEqual(
            source.length + 1,
          );
        }
      }),
      SEEDED,
    );
    expect(parsed).toBeGreaterThan(0);
  });
});

describe('a value in a URI', () => {
  const hostile = fc.string({
    minLength: 1,
    unit: fc.oneof(
      fc.constantFrom(...'/ \\ .. . ? & = # : % %2F {{limit}} ${id} topic: , * \0 é'.split(' ')),
      fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
    ),
  });
  const located = (source: string, body: unknown) =>
    locate(
      { uri: uriTemplate(source, settings).read(withBody(body), scope), options: {}, literal: true },
      settings,
    );

  it('stays one name in the address, and one value in an option', () => {
    fc.assert(
      fc.property(
        hostile.filter((text) => !/^\.+$/.test(text)),
        (body) => {
          const location = located('file:out/${body}/in?remember=${body}&ifExists={{odd}}', body);
          const [, folder = ''] = /^out\/([^/\\:\0.][^/\\:\0]*)\/in$/.exec(location.address()) ?? [];
          expect([location.scheme, decodeURIComponent(folder)]).toEqual(['file', body]);
          expect(location.options()).toEqual({ remember: body, ifExists: 'a&b=c?d' });
          expect(location.written('remember')).toBeUndefined();
        },
      ),
      SEEDED,
    );
  });

  it.each(['..', '', undefined, {}])('cannot be %j', (body) => {
    expect(() => located('file:${body}/etc', body)).toThrow(Reject);
  });

  it('cannot be the scheme or the name of an option, and makes a host open', () => {
    expect(() => uriTemplate('${body}:x', settings)).toThrow(/position 1 .*cannot be the scheme/);
    expect(() => uriTemplate('queue:x?a=1&${body}=2', settings)).toThrow(/position 13 .*an option's name/);
    const sources = [
      'https://${body}.example.test/',
      'https://example.test${body}',
      '${body}',
      'https://example.test/${body}',
      '{{base}}.${body}',
    ];
    expect(sources.map((source) => uriTemplate(source, settings).open)).toEqual([
      true,
      true,
      true,
      false,
      false,
    ]);
  });

  const allowed = uriPatterns([
    'queue:orders.*',
    'rabbitmq:*',
    'file:out/**',
    'file:**.tmp',
    'https://*.example.test/*',
    'queue:a?key=*',
  ]);
  it.each(['queue:orders.eu.1', 'rabbitmq:x', 'file:out/a/b', 'https://eu.example.test/', 'queue:a?key=k'])(
    '%s is allowed',
    (uri) => {
      expect(allowed(uri)).toBe(true);
    },
  );
  it.each([
    'queue:orders',
    'queue:orders.a?delay=1d',
    'queue:orders.a,secret',
    'queue:a?key=k&delay=1',
    'rabbitmq:exchange:x',
    'rabbitmq:exchange%3Ax',
    'rabbitmq:',
    'file:out/../x',
    'file:out/%2E%2E%2Fx',
    'file:out/a\\b',
    'file:/etc/a.tmp',
    'https://other.test/.example.test/',
    'https://other.test#.example.test/',
    `rabbitmq:${'a'.repeat(3000)}`,
  ])('%s is not', (uri) => {
    expect(allowed(uri)).toBe(false);
  });
});

describe('in a route', () => {
  it('expressions filter, choose, log and stand for callbacks', async () => {
    const t = await started(
      [
        route('r')
          .from('queue:in')
          .filter('${body.n} > {{least}}')
          .setHeader('lone', '${body.n}')
          .setHeader('made', simple('n=${body.n}'))
          .log('Got ${body.n} on ${date:now:yyyy}')
          .choice((c) => c.when('${body.n} == 2', (b) => b.to('queue:two'))),
      ],
      { least: '1' },
    );
    await t.feed('queue:in', { n: 1 }, { n: 2 }, { n: 3 });
    expect(await t.messages('queue:two')).toMatchObject([{ headers: { lone: 2, made: 'n=2' } }]);
    expect(t.logs.map(({ msg }) => msg)).toEqual(['Got 2 on 2030', 'Got 3 on 2030']);
  });

  it("make a send's key, and reject a key that lacks a value", async () => {
    const t = await started([
      route('r')
        .from('queue:in')
        .idempotent({ by: '${body.a}-${body.b}' })
        .to('queue:out?key=${body.a}', { delay: '${body.b}s' }),
    ]);
    await t.feed('queue:in', { a: 1, b: 2 }, { a: 1 });
    await t.clock.advance('2s');
    expect([await t.messages('queue:out'), await t.errors('queue:in')]).toMatchObject([
      [{ headers: { drover_key: '1' } }],
      [expect.stringContaining('for ${body.b}')],
    ]);
  });

  it('a mistake stops the start', async () => {
    await expect(started([route('r').from('queue:in').log('a ${heder.x}')])).rejects.toThrow(
      `Stage 'r': Step 'log1': At position 5 of "a \${heder.x}": 'heder' is not a known value. Did you mean 'header'?`,
    );
  });
});
