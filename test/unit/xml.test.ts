import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { xml, xpath } from 'drover';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, it } from 'vitest';
import { folderWith } from '../../examples/helpers.ts';
import { codecOf, range } from '../support/basics.ts';

const read = async (content: string | Buffer, options = {}) =>
  (await codecOf(xml(options))).decode(Buffer.from(content));
const write = async (value: unknown, options = {}) =>
  String((await (await codecOf(xml(options))).encode(value)) as Buffer).replace(/^<\?.*\n/, '');

describe('XML as objects', () => {
  it('has attributes, text, lists and nil', async () => {
    const text =
      '<a id="1"><!-- c --><b>007</b><b/><c u="kg">2<![CDATA[ <3]]></c><d xmlns:x="http://www.w3.org/2001/XMLSchema-instance" x:nil="true"/><e> </e></a>';
    expect(await read(text, { lists: ['e'] })).toEqual({
      a: { '@id': '1', b: ['007', ''], c: { '@u': 'kg', '#text': '2 <3' }, d: null, e: [' '] },
    });
    expect(await read('<a><b>1</b></a>', { root: 'a' })).toEqual({ b: '1' });
    await expect(read('<c/>', { root: 'a' })).rejects.toThrow("The XML's root is 'c', not 'a'");
  });

  it('goes on past a processing instruction, and holds a large attachment', async () => {
    expect(await read('<a><b>1<?x y?>2</b><?break?><b>3</b></a>')).toEqual({ a: { b: ['12', '3'] } });
    expect((await read(`<a>${'x'.repeat(11_000_000)}</a>`)).a).toHaveLength(11_000_000);
  });

  it('is the same whatever prefixes the sender chose, and keeps its namespaces when it is written again', async () => {
    const value = await read('<p:a xmlns:p="urn:a" xmlns:q="urn:q" q:k="v"><p:b>1</p:b><c>2</c></p:a>');
    const written = '<a xmlns="urn:a" xmlns:q="urn:q" q:k="v"><b>1</b><c xmlns="">2</c></a>';
    expect([await write(value), await read(written)]).toEqual([written, value]);
  });

  it('keeps any text as text', async () => {
    const text = fc.string({
      unit: fc.constantFrom(
        '<',
        '>',
        '&',
        '"',
        "'",
        ']]>',
        '\r',
        '\n',
        '\t',
        'é',
        '🐑',
        '<![CDATA[',
        '&amp;',
      ),
    });
    await fc.assert(
      fc.asyncProperty(text, text, async (attribute, content) => {
        const value = { a: { '@b': attribute, c: content } };
        expect(await read(await write(value))).toEqual(value);
      }),
      { seed: 1 },
    );
    expect(Object.entries((await read('<a><__proto__>x</__proto__></a>')).a)).toEqual([['__proto__', 'x']]);
  });

  it.each([
    [{ 'a><b': 1 }, 'cannot name an XML element'],
    [{ a: { '@x y': 1 } }, 'cannot name an XML element'],
    [{ a: '\0' }, 'a control character'],
    [{ 'p:a': 1 }, 'Namespace prefix p'],
    [{ a: 1, b: 2 }, 'one root element'],
    [{ a: new Map() }, 'cannot hold a Map'],
  ])('refuses to write %j', async (value, problem) => {
    await expect(write(value)).rejects.toMatchObject({
      name: 'Reject',
      message: expect.stringContaining(problem),
    });
  });

  it.each([
    ['utf8', '\ufeff'],
    ['utf8', '\n <?xml version="1.0"?>'],
    ['utf8', '<?xml version="1.0" encoding="UTF-16"?>'],
    ['utf8', '<?xml version="1.0" encoding="ISO-8859-1"?>'],
    ['utf16le', '\ufeff<?xml version="1.0" encoding="UTF-8"?>'],
    ['utf16be', '<?xml version="1.0" encoding="UTF-16"?>'],
    ['windows-1252', '<?xml version="1.0" encoding="ISO-8859-1"?>'],
    ['windows-1252', ''],
    ['iso-8859-15', "<?xml version='1.0' encoding='ISO-8859-15'?>"],
    ['utf8', '<!DOCTYPE a SYSTEM "nowhere.dtd">'],
  ])('is read from %s after %j', async (charset, start) => {
    expect(await read(iconv.encode(`${start}<a>Knäckebröd €</a>`, charset))).toEqual({ a: 'Knäckebröd €' });
  });

  it('reads no file, and expands no entity', async () => {
    const folder = folderWith({ secret: 'secret', 'a.dtd': '<!ENTITY x "secret">' });
    const url = (name: string) => pathToFileURL(join(folder, name)).href;
    const laughs = range(9)
      .map((n) => `<!ENTITY e${n + 1} "${`&e${n};`.repeat(10)}">`)
      .join('');
    for (const text of [
      `<!DOCTYPE a [<!ENTITY x SYSTEM "${url('secret')}">]><a>&x;</a>`,
      `<!DOCTYPE a [<!ENTITY e0 "ha">${laughs}]><a>&e9;</a>`,
    ])
      await expect(read(text)).rejects.toThrow('The XML declares entities');
    await expect(read(`<!DOCTYPE a SYSTEM "${url('a.dtd')}"><a>&x;</a>`)).rejects.toThrow(
      "line 1: Entity 'x' not defined",
    );
    const including = `<a xmlns:i="http://www.w3.org/2001/XInclude"><i:include parse="text" href="${url('secret')}"/></a>`;
    expect(await read(including)).toMatchObject({ a: { include: { '@parse': 'text' } } });
    await expect(read('<a>'.repeat(5000) + '</a>'.repeat(5000))).rejects.toThrow(/not well-formed.*depth/);
  });
});

describe('XML Schema', () => {
  const schema = (inside: string) =>
    `<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">${inside}</xs:schema>`;
  const files = () =>
    folderWith({
      'mÿ schemas/a.xsd': schema(
        '<xs:include schemaLocation="sub/b.xsd"/><xs:element name="a"><xs:complexType><xs:sequence><xs:element ref="b" maxOccurs="9"/></xs:sequence></xs:complexType></xs:element>',
      ),
      'mÿ schemas/sub/b.xsd': schema('<xs:element name="b" type="xs:int"/>'),
      'broken.xsd': schema('<xs:include schemaLocation="none.xsd"/>'),
    });

  it('checks both directions, with what it includes, and names the lines', async () => {
    const xsd = join(files(), 'mÿ schemas/a.xsd');
    expect(await read('<a><b>1</b></a>', { xsd })).toEqual({ a: { b: '1' } });
    await expect(
      read(`<?xml version="1.0"?>\n<a>\n<b>x</b>${'\n'.repeat(70_000)}<b>y</b></a>`, { xsd }),
    ).rejects.toThrow(/^The XML does not fit a.xsd: line 3: Element 'b': 'x' is not a valid.*; line 70003: /);
    await expect(write({ a: { b: 'x' } }, { xsd })).rejects.toThrow('does not fit a.xsd');
  });

  it.each(['broken.xsd', 'none.xsd'])('stops the start for %s', async (name) => {
    await expect(codecOf(xml({ xsd: join(files(), name) }))).rejects.toMatchObject({
      name: 'ConfigError',
      message: expect.stringContaining('none.xsd'),
    });
  });
});

describe('XPath', () => {
  const message = {
    id: '',
    headers: {},
    properties: {},
    body: '<r xmlns="urn:a" xmlns:t="urn:t"><i n="1" k="t:x">a</i><i n="2">b</i></r>',
  };
  const namespaces = { p: 'urn:a' };

  it('gives text, lists, tests and whole elements', async () => {
    expect(await xpath('//p:i[@n=2]', { namespaces })(message)).toBe('b');
    expect(await xpath('sum(//@n)')(message)).toBe('3');
    expect(await xpath.all('//p:i/@n', { namespaces })(message)).toEqual(['1', '2']);
    expect([await xpath.test('//p:i', { namespaces })(message), await xpath.test('//i')(message)]).toEqual([
      true,
      false,
    ]);
    expect(await read(await xpath('//p:i[1]', { namespaces, as: 'xml' })(message))).toEqual({
      i: { '@xmlns': 'urn:a', '@n': '1', '@k': 't:x', '#text': 'a' },
    });
    expect(await xpath('//p:i[1]', { namespaces, as: 'xml' })(message)).toContain('xmlns:t="urn:t"');
  });

  it.each([
    ['//i', 'finds nothing, where one is needed'],
    ['//p:i', 'finds 2, where one is needed'],
    ['//q:i', 'has a prefix that is not in namespaces'],
    ['//[', 'is not valid'],
  ])('says why %s fails', async (expression, problem) => {
    await expect(xpath(expression, { namespaces })(message)).rejects.toThrow(problem);
  });
});
