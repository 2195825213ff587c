import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Uint8ArrayReader, TextWriter, ZipReader } from '@zip.js/zip.js';
import { bytes, json, protobuf, text, zip } from 'drover';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { decodeBody } from '../../shared/formats/by-value.ts';
import { whole } from '../../shared/formats/content.ts';
import { pack, unpack } from '../../shared/core/packing.ts';
import { codecOf, tempFolder } from '../support/basics.ts';

const rejection = (message: string) =>
  expect.objectContaining({ name: 'Reject', message: expect.stringContaining(message) });

describe('json, text and bytes', () => {
  it('check a body with any Standard Schema, also one that waits', async () => {
    const codec = await codecOf(
      json(z.object({ a: z.array(z.string().refine((each) => Promise.resolve(each !== ''), 'is empty')) })),
    );
    expect(await codec.decode(Buffer.from('\ufeff{"a":["x"],"b":1}'))).toEqual({ a: ['x'] });
    await expect(codec.decode(Buffer.from('{"a":["x",""]}'))).rejects.toEqual(rejection('a.1: is empty'));
  });

  it('write a bigint as its digits, and refuse what JSON would lose', async () => {
    const { encode } = await codecOf(json());
    const circular: any = {};
    circular.self = circular;
    expect(encode({ id: 2n ** 63n })).toEqual(Buffer.from('{"id":"9223372036854775808"}'));
    expect(encode({ empty: {}, gone: undefined })).toEqual(Buffer.from('{"empty":{}}'));
    for (const value of [undefined, { nested: new Set([1]) }, [Promise.resolve(1)], circular])
      expect(() => encode(value)).toThrow(rejection('cannot be written as JSON'));
  });

  it('never replace bytes that are not text', async () => {
    const [asText, asBytes] = [await codecOf(text()), await codecOf(bytes())];
    const latin1 = Buffer.from('Knäcke', 'latin1');
    expect(() => asText.decode(latin1)).toThrow(rejection('not valid UTF-8'));
    expect(asBytes.decode(latin1)).toEqual(latin1);
    expect(decodeBody(latin1, undefined, 'text/plain; charset="ISO-8859-1"')).toBe('Knäcke');
  });

  it('are chosen by content type', () => {
    const types = [
      'Application/JSON; charset=utf-8',
      'application/ld+json',
      'text/csv',
      'application/jsonl',
      undefined,
    ];
    expect(types.map((type) => decodeBody(Buffer.from('1'), undefined, type))).toEqual([
      1,
      1,
      '1',
      Buffer.from('1'),
      Buffer.from('1'),
    ]);
  });
});

describe('protobuf', () => {
  const file = new URL('../fixtures/sample.proto', import.meta.url);
  const account = () => codecOf(protobuf(file, 'sample.Account'));

  it('keeps 64-bit integers and decimals exact', async () => {
    const { encode, decode } = await account();
    const value = {
      signedId: -(2n ** 63n),
      unsignedId: 2n ** 64n - 1n,
      small: -5,
      balance: '12345678901234567890.0000000001',
      kind: 'GOLD',
      entries: [{ change: 2n ** 53n + 1n }, { change: 0n }],
      counters: { a: 2n ** 63n + 1n },
      blob: Buffer.from([0, 1]),
      mail: 'a@example.test',
    };
    expect(decode(await encode(value))).toEqual(value);
    expect(decode(await encode({ unsignedId: '18446744073709551615', signedId: 7 }))).toMatchObject({
      unsignedId: 2n ** 64n - 1n,
      signedId: 7n,
      small: 0,
      entries: [],
    });
    // Field 1 as a varint: 2^53 + 1.
    expect(Buffer.from((await encode({ signedId: 2n ** 53n + 1n })) as Uint8Array).toString('hex')).toBe(
      '088180808080808010',
    );
  });

  it.each([
    [{ signedId: 2n ** 63n }, 'signedId is out of range for int64'],
    [{ signedId: 2 ** 53 }, 'signedId must be a whole number, and a bigint'],
    [{ unsignedId: -1 }, 'unsignedId is out of range'],
    [{ small: 1.5 }, 'small must be a whole number'],
    [{ balance: 0.1 }, 'balance must be a string, not a number'],
    [{ kind: 'SILVER' }, 'kind must be one of PLAIN, GOLD'],
    [{ entries: [{}, { change: 'x' }] }, 'entries[1].change must be a whole number'],
    [{ mail: 'a', phone: 'b' }, 'contact takes only one of mail, phone'],
    ['text', 'must be an object'],
  ])('rejects rather than rounds: %o', async (value, reason) => {
    const { encode } = await account();
    expect(() => encode(value)).toThrow(rejection(reason));
  });

  it('rejects broken bytes, and names a missing file or type', async () => {
    const { decode } = await account();
    expect(() => decode(Buffer.from([0x22, 0x7f]))).toThrow(rejection('not a valid sample.Account'));
    await expect(codecOf(protobuf(file, 'sample.Acount'))).rejects.toThrow("Did you mean 'sample.Account'?");
    const broken = join(tempFolder(), 'broken.proto');
    await expect(codecOf(protobuf(broken, 'A'))).rejects.toThrow(`Cannot read ${broken}`);
    writeFileSync(broken, 'syntax = "proto3"; message A { Nope b = 1; }');
    await expect(codecOf(protobuf(broken, 'A'))).rejects.toThrow('Nope');
  });
});

describe('zip', () => {
  const write = async (entries: unknown, password = 'pass word') =>
    whole(await (await codecOf(zip({ password: '{{password}}' }), { password })).encode(entries));

  it('encrypts every entry with AES-256', async () => {
    const archive = await write([
      { name: 'dir/å.txt', body: 'one' },
      { name: 'b.json', body: { two: 2 } },
    ]);
    const entries: any[] = await new ZipReader(new Uint8ArrayReader(archive)).getEntries();
    const read = async (entry: any) => [
      entry.filename,
      entry.extraFieldAES.strength,
      await entry.getData(new TextWriter(), { password: 'pass word' }),
    ];
    expect(await Promise.all(entries.map(read))).toEqual([
      ['dir/å.txt', 3, 'one'],
      ['b.json', 3, '{"two":2}'],
    ]);
  });

  it('fails with the error of an entry, and never ends as if it were whole', async () => {
    async function* broken() {
      yield 'a start';
      await Promise.reject(new Error('the source broke'));
    }
    await expect(write([{ name: 'a', body: broken() }])).rejects.toThrow('the source broke');
  });

  it.each(['../a', '/a', 'a\\b', 'C:a', ''])('refuses the name %j', async (name) => {
    await expect(write([{ name, body: '' }])).rejects.toEqual(rejection('cannot name a zip entry'));
  });

  it('refuses an empty password, which would not encrypt', async () => {
    await expect(write([], '')).rejects.toThrow("option 'password' must not be empty");
  });
});

describe('stored values', () => {
  it('come back equal', () => {
    const key = fc.oneof(fc.string(), fc.constantFrom('$drover', '__proto__', 'toJSON'));
    const anything = fc.anything({ key, withBigInt: true, withDate: true, withMap: true, withSet: true });
    // JSON has one zero.
    const holdsNegativeZero = (value: unknown) => fc.stringify(value).includes('-0');
    fc.assert(
      fc.property(
        anything.filter((value) => !holdsNegativeZero(value)),
        (value) => {
          expect(unpack(pack(value))).toEqual(value);
        },
      ),
      { seed: 1, numRuns: 1000 },
    );
  });

  it('are a stored format: this text always opens', () => {
    const text =
      '[1,{"$drover":["bigint","2"]},{"$drover":["date",3]},{"$drover":["bytes","BA=="]},{"$drover":["map",[[5,{"$drover":["undefined",null]}]]]}]';
    const value = [1, 2n, new Date(3), Buffer.from([4]), new Map([[5, undefined]])];
    expect([unpack(text), pack(value)]).toEqual([value, text]);
    expect(() => unpack('{"$drover":["newer",1]}')).toThrow(rejection('does not know'));
  });
});
