// Seeded, so a failure comes again. The codecs have theirs beside their other tests.
import { csv, json, ndjson, text } from 'drover';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { headerLines } from '../../shared/brokers/activemq/frames.ts';
import { fromCarrier } from '../../shared/brokers/bullmq/mapping.ts';
import { fromStomp } from '../../shared/brokers/activemq/mapping.ts';
import { formatBatchStack, parseBatchStack } from '../../shared/core/batch-stack.ts';
import { toEndpoint } from '../../shared/core/endpoint.ts';
import { ConfigError, messageOf, Reject } from '../../shared/core/errors.ts';
import { maskOf } from '../../shared/core/mask.ts';
import { pack, unpack } from '../../shared/core/packing.ts';
import { Settings } from '../../shared/core/settings.ts';
import { escapeAddress, locate } from '../../shared/endpoints/uri.ts';
import { checkDepth } from '../../shared/core/json-depth.ts';
import { packedCodec } from '../../shared/formats/packed.ts';
import { anyText, wireHeaders } from '../support/arbitraries.ts';
import { codecOf, collect } from '../support/basics.ts';

const RUNS = { seed: 1, numRuns: 500 };

/** Whatever is thrown must be of that class. */
async function onlyThrows(kind: any, task: () => unknown): Promise<void> {
  try {
    await task();
  } catch (error) {
    expect(error).toBeInstanceOf(kind);
  }
}

describe('a URI', () => {
  const settingsWith = (value: string) =>
    new Settings({ fleet: 'test', overrides: { value, secret: 'S3CRET' } });

  it("keeps a setting's value as one address or one option, whatever it holds", () => {
    fc.assert(
      fc.property(anyText, (value) => {
        const location = locate(
          toEndpoint('queue:{{value}}?key={{value}}&type=classic'),
          settingsWith(value),
        );
        expect([location.address(), location.options()]).toEqual([value, { key: value, type: 'classic' }]);
      }),
      RUNS,
    );
  });

  it('that is made from a message gives its text back, with nothing filled and no option added', () => {
    fc.assert(
      fc.property(anyText, anyText, (address, key) => {
        const uri = `queue:${escapeAddress(address)}?key=${encodeURIComponent(key)}`;
        const location = locate({ uri, options: {}, literal: true }, settingsWith(''));
        expect([location.address(), location.options()]).toEqual([address, { key }]);
      }),
      RUNS,
    );
  });

  it('is read or refused as a mistake, whatever it is', async () => {
    await fc.assert(
      fc.asyncProperty(fc.constantFrom('', 'queue:', 'a://'), anyText, (start, rest) =>
        onlyThrows(ConfigError, () => {
          const location = locate(toEndpoint(start + rest), settingsWith('x'));
          return [location.address(), location.options()];
        }),
      ),
      RUNS,
    );
  });
});

describe('a stored value', () => {
  const key = fc.oneof(fc.constantFrom('$drover', '__proto__', 'constructor', 'toJSON'), fc.string());
  const kinds = { withBigInt: true, withDate: true, withMap: true, withSet: true, key, maxDepth: 3 };
  const hasMinusZero = (value: unknown) => fc.stringify(value).includes('-0');

  it('comes back equal, and gives no object a prototype', () => {
    fc.assert(
      fc.property(fc.anything(kinds), (value) => {
        fc.pre(!hasMinusZero(value));
        expect(fc.stringify(unpack(pack(value)))).toBe(fc.stringify(value));
      }),
      RUNS,
    );
  });

  it('that is forged is read or rejected', async () => {
    const type = fc.constantFrom('bigint', 'number', 'date', 'bytes', 'map', 'set', 'object', 'toString', 7);
    await fc.assert(
      fc.asyncProperty(type, fc.jsonValue({ maxDepth: 2 }), (name, value) =>
        onlyThrows(Reject, () => packedCodec.decode(Buffer.from(JSON.stringify({ $drover: [name, value] })))),
      ),
      RUNS,
    );
    const forged = unpack('{"$drover":["bytes",{"length":1000000000}]}') as Uint8Array;
    expect(forged.length).toBeLessThan(100);
  });
});

describe('any bytes', () => {
  const bytes = fc.oneof(
    fc.uint8Array({ maxLength: 200 }),
    anyText.map((each) => Buffer.from(each)),
    fc.json().chain((whole) => fc.nat(whole.length).map((end) => Buffer.from(whole.slice(0, end)))),
  );

  it.each([json(), ndjson(), text(), csv()])('are read by $name, or rejected', async (format) => {
    const { decode } = await codecOf(format);
    await fc.assert(
      fc.asyncProperty(bytes, (content) =>
        onlyThrows(Reject, async () => {
          const body = await decode(content);
          if (body?.[Symbol.asyncIterator]) await collect(body);
        }),
      ),
      { ...RUNS, numRuns: 200 },
    );
  });
});

it('the depth of JSON is found whatever its text holds', () => {
  const depthOf = (value: any): number =>
    value && typeof value === 'object' ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
  const brackets = fc.string({
    unit: fc.constantFrom('[', ']', '{', '}', '"', '\\'),
    maxLength: 300,
    size: 'max',
  });
  fc.assert(
    fc.property(fc.tuple(brackets, fc.jsonValue({ maxDepth: 3 }), brackets), (inner) => {
      const around = (levels: number) => '['.repeat(levels) + JSON.stringify(inner) + ']'.repeat(levels);
      expect(() => checkDepth(around(200 - depthOf(inner)))).not.toThrow();
      expect(() => checkDepth(around(201 - depthOf(inner)))).toThrow('nested over 200 deep');
    }),
    RUNS,
  );
});

describe('what another client wrote', () => {
  it('in a STOMP frame is read without a fault', () => {
    fc.assert(
      fc.property(wireHeaders, fc.uint8Array(), (headers, body) => {
        expect(fromStomp({ headers, body: Buffer.from(body) }).body).toBeInstanceOf(Uint8Array);
      }),
      RUNS,
    );
  });

  it('in a job is read without a fault', () => {
    const notes = fc.record(
      { encoding: fc.constantFrom('text', 'base64', 7), headers: fc.jsonValue(), id: fc.jsonValue() },
      { requiredKeys: [] },
    );
    const data = fc.oneof(
      fc.json(),
      anyText.map((each) => `"${each}`),
    );
    fc.assert(
      fc.property(
        data,
        fc.oneof(
          notes,
          notes.map((each) => JSON.stringify(each)),
          anyText,
        ),
        (body, drover) => {
          expect(fromCarrier({ data: body, drover }).body).toBeInstanceOf(Uint8Array);
        },
      ),
      RUNS,
    );
  });

  it('in drover_batch is read as it was written, or rejected', async () => {
    const entry = fc.tuple(
      fc.constantFrom('a', '', 'a:b'),
      fc.constantFrom('0'.repeat(32), 'x'),
      fc.integer(),
    );
    const stack = fc.array(entry.map((parts) => parts.join(':'))).map((entries) => entries.join());
    await fc.assert(
      fc.asyncProperty(fc.oneof(stack, anyText), (header) =>
        onlyThrows(Reject, () => expect(formatBatchStack(parseBatchStack(header))).toBe(header)),
      ),
      RUNS,
    );
  });
});

it('no name or value ends a line of a STOMP frame, or the frame', () => {
  fc.assert(
    fc.property(anyText, anyText, (name, value) => {
      expect(headerLines({ [name]: value })).toMatch(/^[^\0\r\n:]*:[^\0\r\n:]*\n$/);
    }),
    RUNS,
  );
});

it('no more than three characters of a secret outlast the cutting of an error', () => {
  const secret = fc.string({
    minLength: 8,
    maxLength: 40,
    unit: fc.constantFrom('Q', 'Z', '/', ' ', 'é', '"'),
  });
  const spelling = fc.constantFrom(String, encodeURIComponent, (each: string) =>
    JSON.stringify(each).slice(1, -1),
  );
  fc.assert(
    fc.property(secret, spelling, fc.integer({ min: 950, max: 1000 }), (rest, spell, place) => {
      const hidden = `KLMN${rest}`;
      const shown = maskOf([hidden])(
        messageOf(new Error('x'.repeat(place) + spell(hidden) + 'y'.repeat(100))),
      );
      expect(shown).not.toMatch(/[NQZé]/);
    }),
    RUNS,
  );
});

it.each([
  ['is as long as a key with its chain', 'k1/'.repeat(10_000), 'a SECRET b', 'a *** b'],
  ['is a URL with a token', 'https://host/hook?key=KLMN&token=T', 'a SECRET b', 'a *** b'],
  ['is a URL with a login', 'https://user:pw@host/KLMN', 'a SECRET b', 'a *** b'],
  ['is a raw password in a URL', 'ab#c&KLMN', 'a x://h?password=SECRET b', 'a x://h?password=*** b'],
  ['looks like an escape', '%25KLMN', 'SECRETSECRET', '******'],
])('a secret that %s is hidden, before or after its error is put into words', (_, secret, text, shown) => {
  const [mask, error] = [maskOf([secret]), new Error(text.replaceAll('SECRET', secret))];
  expect(messageOf(error, mask)).toBe(shown);
  expect(mask(messageOf(error))).not.toMatch(/KLMN|k1/);
});
