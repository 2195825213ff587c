import { Readable } from 'node:stream';
import { json, lines, ndjson, route, template, text } from 'drover';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { folderWith } from '../../examples/helpers.ts';
import { whole } from '../../shared/formats/content.ts';
import { encode } from '../../shared/operations/bodies.ts';
import { codecOf, collect, started } from '../support/basics.ts';

const asFile = (bytes: Uint8Array, size = 1) =>
  Readable.from(
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      bytes.subarray(at * size, (at + 1) * size),
    ),
  );
const read = async (format: any, bytes: Uint8Array | string, size?: number) =>
  (await codecOf(format)).decode(asFile(Buffer.from(bytes), size));
const write = async (format: any, value: unknown) =>
  Buffer.from(await whole(await (await codecOf(format)).encode(value)));

describe('text as people save it', () => {
  const WESTERN = [
    'Knäckebröd',
    'Größe: 5 €',
    'O’Brien – “Côte” œuf',
    'Rößle Süßware',
    'São João, nº 3 ± 5 m²',
    '¿Qué?',
    'Rock’n’Roll',
    '“L’été”',
    'S–M–L',
    'äöüß',
    'CRÈME BRÛLÉE',
    'créée',
  ];

  it.each(['utf8', 'windows-1252', 'utf16le', 'utf16be'])('is read from %s', async (charset) => {
    for (const sample of WESTERN)
      expect(await read(text(), iconv.encode(`a ${sample}`, charset))).toBe(`a ${sample}`);
  });

  it.each([
    ['windows-1251', 'Привет'],
    ['windows-1251', 'Мир'],
    ['windows-1250', 'Wrocław'],
    ['macintosh', 'Knäckebröd'],
    ['macintosh', 'Müller'],
    ['cp850', 'Knäckebröd'],
    ['shift_jis', '東京都、大阪府'],
    ['shift_jis', 'テスト'],
    ['gbk', '北京市'],
  ])('is refused in %s, until that is stated', async (charset, sample) => {
    const bytes = iconv.encode(`one\r\n${sample}\r\n`, charset);
    await expect(read(lines(), bytes).then(collect)).rejects.toThrow(
      'Line 2 is neither UTF-8 nor Windows-1252. Save it as UTF-8, or name its charset in the option charset',
    );
    expect(await collect(await read(lines({ charset }), bytes))).toEqual(['one', sample]);
  });

  it('is the same in whatever chunks it comes', async () => {
    const line = fc.string({ unit: fc.constantFrom('a', 'é', '🐑', ' ') }).map((each) => `x${each}`);
    const arguments_ = [
      fc.array(line, { minLength: 1 }),
      fc.constantFrom('\n', '\r\n', '\r'),
      fc.constantFrom('utf8', 'utf16le', 'utf16be'),
      fc.integer({ min: 1, max: 9 }),
    ] as const;
    await fc.assert(
      fc.asyncProperty(...arguments_, async (all, end, charset, size) => {
        expect(
          await collect(await read(lines(), iconv.encode(all.join(end), charset, { addBOM: true }), size)),
        ).toEqual(all);
      }),
      { seed: 1 },
    );
    const long = '日本語'.repeat(50_000);
    expect(await collect(await read(lines(), long, 50_000))).toEqual([long]);
  });

  it("is not guessed in a message's bytes", async () => {
    await expect(async () => (await codecOf(text())).decode(Buffer.from('ä', 'latin1'))).rejects.toThrow(
      'not valid UTF-8',
    );
  });

  it('is written in a charset only if that can hold it', async () => {
    expect(await write(text({ charset: 'windows-1252' }), 'ä€')).toEqual(Buffer.of(0xe4, 0x80));
    expect(await write(lines({ charset: 'utf-16' }), ['a'])).toEqual(Buffer.from('\ufeffa\n', 'utf16le'));
    await expect(write(text({ charset: 'latin1' }), 'a🐑')).rejects.toThrow(
      'U+1F411, which latin1 cannot hold',
    );
    await expect(codecOf(text({ charset: 'klingon' }))).rejects.toThrow('must name a charset');
  });

  it('is published as UTF-8 if it is JSON, and byte for byte if it is not', async () => {
    const sent = async (body: Buffer, charset?: string) =>
      Buffer.from((await encode({ headers: {}, body, charset }, undefined)).body);
    for (const charset of ['windows-1252', 'utf16le'])
      expect(String(await sent(iconv.encode('{"a":"ä€"}', charset)))).toBe('{"a":"ä€"}');
    const russian = iconv.encode('{"a":"Привет"}', 'windows-1251');
    await expect(sent(russian)).rejects.toThrow('name its charset with --charset');
    expect(String(await sent(russian, 'windows-1251'))).toBe('{"a":"Привет"}');
    expect(await sent(Buffer.of(0xff, 0xd8, 0xff, 0xe0))).toEqual(Buffer.of(0xff, 0xd8, 0xff, 0xe0));
  });
});

describe('JSON in files', () => {
  it('is read in any of those charsets', async () => {
    for (const charset of ['utf8', 'windows-1252', 'utf16le', 'utf16be'])
      expect(await read(json(), iconv.encode('{"a":"Knäckebröd"}', charset))).toEqual({ a: 'Knäckebröd' });
  });

  it.each([
    ['{\n"a": NaN}', 'on line 2: JSON has no NaN or Infinity'],
    ['[1,\n2,\n]', 'on line 2: it has a comma too many'],
    ['{"a": 1,\n}', 'on line 2: it has a comma too many'],
    ['// mine\n{}', 'on line 1: JSON has no comments'],
    ['[\n“a”]', 'on line 2: text must be in straight double quotes'],
    ['[1,\n2', 'on line 2: it ends too early'],
  ])('says what is wrong with %j', async (content, problem) => {
    await expect(read(json(), content)).rejects.toThrow(problem);
  });

  it('has no whole number rounded in silence', async () => {
    const content = '{"a":"12345678901234567890","b":0.12345678901234567,\n"id":-9007199254740993}';
    await expect(read(json(), content)).rejects.toThrow(
      'A whole number on line 2 is too large to be read exactly. Set largeNumbers',
    );
    expect(await read(json(undefined, { largeNumbers: 'text' }), content)).toEqual({
      ...JSON.parse(content),
      id: '-9007199254740993',
    });
    for (const number of ['12345678901234567890.0', '1e400'])
      await expect(read(json(), number)).rejects.toThrow('too large');
    expect(await read(json(undefined, { largeNumbers: 'round' }), content)).toEqual(JSON.parse(content));
  });
});

describe('lines and NDJSON', () => {
  it('keeps blank lines, and lets no value become two lines', async () => {
    expect(await collect(await read(lines(), 'a\n\nb\n'))).toEqual(['a', '', 'b']);
    expect(String(await write(lines(), 'one'))).toBe('one\n');
    await expect(write(lines(), ['a\nb'])).rejects.toThrow('A line cannot hold a line break');
    await expect(
      read(lines({ maxLine: '1KB' }), `a\n${'x'.repeat(2000)}`, 500).then(collect),
    ).rejects.toThrow('Line 2 is over 1KB, the limit of maxLine');
  });

  it('reads and writes a value a line, and names the line that is wrong', async () => {
    const format = ndjson(z.object({ n: z.number() }));
    expect(await collect(await read(format, '\ufeff{"n":1}\r\n\r\n{"n":2}'))).toEqual([{ n: 1 }, { n: 2 }]);
    expect(String(await write(ndjson(), [{ n: 1n }, 'a\nb']))).toBe('{"n":"1"}\n"a\\nb"\n');
    await expect(read(format, '{"n":1}\n\n{"n":"x"}').then(collect)).rejects.toThrow(/^Line 3: n: /);
    await expect(read(format, '{"n":1}\n{').then(collect)).rejects.toThrow(
      /^Line 2: The body is not valid JSON/,
    );
  });
});

describe('templates', () => {
  const TYPED = `<"a" & 'b'>\n{{ id }}`;

  async function render(files: Record<string, string>, name: string, headers = {}) {
    const folder = folderWith(files);
    const t = await started([
      route('r')
        .from('direct:r')
        .marshal(template(name, { folder: `${folder}/in` }))
        .map(({ body }) => String(Buffer.from(body as Buffer))),
    ]);
    return t.request('direct:r', { typed: TYPED, items: [1, 2] }, { headers });
  }

  it.each([
    ['a.html', '&lt;&quot;a&quot; &amp; &#39;b&#39;&gt;&#10;{{ id }}'],
    ['a.xml.liquid', '&lt;&quot;a&quot; &amp; &#39;b&#39;&gt;&#10;{{ id }}'],
    ['a.json', `<\\"a\\" & 'b'>\\n{{ id }}`],
    ['a.txt', TYPED],
  ])('escape values for %s, in what they include too', async (name, expected) => {
    const files = { [`in/${name}`]: "{{ body.typed }}|{% include 'part' %}", 'in/part': '{{ body.typed }}' };
    expect(await render(files, name)).toBe(`${expected}|${expected}`);
  });

  it('may test for a value that is absent', async () => {
    const files = {
      'in/a.txt':
        "{% if body.no %}x{% endif %}{{ body.no | default: 'none' }}{% for n in body.items %}{{ n }}{% endfor %}",
    };
    expect(await render(files, 'a.txt')).toBe('none12');
  });

  it('cannot be chosen from outside their folder', async () => {
    const files = { 'in/a.txt': "{% include '../secret.txt' %}", 'secret.txt': 'secret' };
    await expect(render(files, '${header.name}.txt', { name: '../secret' })).rejects.toThrow(
      "cannot be a part of a template's name",
    );
    await expect(render(files, '${header.name}.txt', { name: 'b' })).rejects.toThrow(
      'There is no template "b.txt"',
    );
    await expect(render(files, 'a.txt')).rejects.toThrow('The template fails');
  });

  it.each([
    ['b.txt', "There is no template 'b.txt'"],
    ['a.sql', 'does not say how to escape values'],
    ['a.txt', 'Cannot use the template'],
  ])('stop the start for %s', async (name, problem) => {
    await expect(render({ 'in/a.txt': '{% if %' }, name)).rejects.toThrow(problem);
  });
});
