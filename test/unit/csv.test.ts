import { Readable } from 'node:stream';
import { csv } from 'drover';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { whole } from '../../shared/formats/content.ts';
import { codecOf, collect } from '../support/basics.ts';

/** Feeds the file a byte at a time, so that every place is once the end of a chunk. */
async function read(content: string | Buffer, options: any = {}) {
  const chunks = Readable.from([...Buffer.from(content)].map((byte) => Buffer.of(byte)));
  return collect<any>(await (await codecOf(csv(options))).decode(chunks));
}

async function write(rows: unknown, options: any = {}) {
  return Buffer.from(await whole(await (await codecOf(csv(options))).encode(rows))).toString();
}

describe('reading CSV', () => {
  const clean = 'orderID,name\n1,"Rågbröd, 5"" loaf"\n';
  it.each<[string, string | Buffer]>([
    ['a clean file', clean],
    ['no last line end', clean.trim()],
    ['a byte-order mark and CRLF', `\ufeff${clean.replaceAll('\n', '\r\n')}`],
    ['CR line ends', clean.replaceAll('\n', '\r')],
    ['UTF-16LE', Buffer.from(`\ufeff${clean}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${clean}`, 'utf16le').swap16()],
    ['semicolons, and a bare quote', 'orderID;name\n1;Rågbröd, 5" loaf\n'],
    ['tabs', 'orderID\tname\n1\tRågbröd, 5" loaf\n'],
    ['a sep= line', 'sep=|\norderID|name\n1|Rågbröd, 5" loaf\n'],
    ['blank and empty rows', `\n${clean},\n \n`],
    ['Windows-1252', Buffer.from(clean, 'latin1')],
    ['UTF-16LE with no mark', Buffer.from(clean, 'utf16le')],
    ['UTF-16BE with no mark', Buffer.from(clean, 'utf16le').swap16()],
    ['a title', `Orders; March, 2024\n\n${clean}`],
    ['a title that names a column', `Name,\nPrinted,today\n${clean}`],
    ['a title with commas above semicolons', 'Orders, north, 2024\norderID;name\n1;Rågbröd, 5" loaf\n'],
    ['a space after each delimiter', 'orderID, name\n1, "Rågbröd, 5"" loaf"\n'],
    ['a delimiter after each row', 'orderID;name\n1;Rågbröd, 5" loaf;\n'],
    ['a delimiter after the header', 'orderID;name;\n1;Rågbröd, 5" loaf\n'],
    ['other names, order and columns', ' NAME ,note,Order_Id\n"Rågbröd, 5"" loaf",x,1\n'],
  ])('gives the same rows for %s', async (_, content) => {
    expect(await read(content, { columns: ['orderID', 'name'] })).toEqual([
      { orderID: '1', name: 'Rågbröd, 5" loaf' },
    ]);
  });

  it('numbers rows by the line on which they start, and marks a malformed one', async () => {
    expect(await read('a,b\r\n\r\n"x\r\ny",1\r\n2\r\n3,4,5\r\n6,7', { annotate: true })).toEqual([
      { a: 'x\r\ny', b: '1', $line: 3 },
      { a: '2', b: '', $line: 5, $fault: 'The line has 1 field, but the header has 2' },
      { a: '3', b: '4', $line: 6, $fault: 'The line has 3 fields, but the header has 2' },
      { a: '6', b: '7', $line: 7 },
    ]);
  });

  it('takes a semicolon or a tab before a comma that fits as well', async () => {
    expect(await read('Artikel;Preis, EUR\nApfel;1,50\n')).toEqual([
      { Artikel: 'Apfel', 'Preis, EUR': '1,50' },
    ]);
    expect(await read('Name, first\tCity\nDoe, J\tRome\n')).toEqual([
      { 'Name, first': 'Doe, J', City: 'Rome' },
    ]);
    expect(await read('id,tags\n1,a;b\n2,c;d\n')).toEqual([
      { id: '1', tags: 'a;b' },
      { id: '2', tags: 'c;d' },
    ]);
  });

  it('takes its columns by their order when there is no header', async () => {
    expect(await read('1;Ann\n2;Bob', { header: false, columns: ['id', 'name'] })).toEqual([
      { id: '1', name: 'Ann' },
      { id: '2', name: 'Bob' },
    ]);
    await expect(read('1,Ann', { header: false })).rejects.toThrow('State them');
  });

  it('keeps a column named __proto__ as data', async () => {
    expect((await read('__proto__\nx\n')).map(Object.entries)).toEqual([[['__proto__', 'x']]]);
  });

  it.each<[string, string | Buffer]>([
    ["lacks the columns 'a', 'b'", 'c\n1\n'],
    ["has the column 'a' more than once", 'a,b,A\n'],
    ['it has no header', '\n\n'],
    ['Line 3 has 3 fields, but the header has 2', 'a,b\n1,2\n1,2,3\n'],
    ['Line 3 opens a quote that is never closed', 'a,b\n1,2\n"3,4\n5,6\n'],
    ['Line 3 is not valid UTF-8', Buffer.concat([Buffer.from('a,b\nä,1\n'), Buffer.from('ä,2\n', 'latin1')])],
    ['Line 2 opens a quote that is never closed', 'a,b\n"Big,1\nAnn,2\n"Bob",3\n'],
    ['This is a workbook', 'PK\x03\x04\0\0'],
    ['holds NUL bytes', 'a,bc\0\0,1\n'],
  ])('rejects a file with: %s', async (message, content) => {
    await expect(read(content, { columns: ['a', 'b'] })).rejects.toMatchObject({
      name: 'Reject',
      message: expect.stringContaining(message),
    });
  });
});

describe('a title above a header whose names are not known', () => {
  it.each([
    'Orders\n\nid;name\n1;x\n',
    'Orders;\nid;name\n1;x\n',
    'Orders\nid,name\n1,x\n',
    'Orders, north\n\nid\tname\n1\tx\n',
  ])('is passed over in %j', async (content) => {
    expect(await read(content)).toEqual([{ id: '1', name: 'x' }]);
  });

  it('is passed over when it names groups of columns', async () => {
    expect(await read('Who,,What,\na,b,c,d\n1,2,3,4\n')).toEqual([{ a: '1', b: '2', c: '3', d: '4' }]);
  });

  it('is passed over above years, and above a bank statement', async () => {
    expect(await read('Sales,,\n,,\nRegion,2023,2024\nNorth,1,2\n')).toEqual([
      { Region: 'North', 2023: '1', 2024: '2' },
    ]);
    expect(await read('Konto;DE1;EUR;\n;;;\na;b;c;d\n1;2;3;4\n')).toEqual([
      { a: '1', b: '2', c: '3', d: '4' },
    ]);
    await expect(read('a,b,\n1,2,3\n')).rejects.toThrow('Line 2 has a value in column 3, which has no name');
  });

  it('is asked about where it may be the header', async () => {
    const content = 'Name\nSmith, John\nDoe, Jane\n';
    await expect(read(content, { delimiter: ',' })).rejects.toThrow(
      "Line 1 may be the CSV's header, or a title above line 2. State columns or headerLine",
    );
    expect(await read(content, { headerLine: 2 })).toEqual([{ Smith: 'Doe', John: 'Jane' }]);
    expect(await read(content, { delimiter: ';' })).toEqual([{ Name: 'Smith, John' }, { Name: 'Doe, Jane' }]);
  });

  it('is not seen in a header with an unnamed column, or in decimal commas', async () => {
    expect(await read(',a\nx,y\nz,1\n', { headerLine: 1 })).toEqual([
      { '': 'x', a: 'y' },
      { '': 'z', a: '1' },
    ]);
    expect(await read(',a\n0,y\n1,z\n')).toEqual([
      { '': '0', a: 'y' },
      { '': '1', a: 'z' },
    ]);
    expect(await read('a;b\n1,5;2,5\n3,5;4,5\n')).toEqual([
      { a: '1,5', b: '2,5' },
      { a: '3,5', b: '4,5' },
    ]);
  });
});

describe('numbers in CSV', () => {
  const numbers = async (content: string, options = {}) =>
    (await read(content, { numbers: ['n'], ...options })).map(({ n }) => n);

  it.each([
    [
      'n;x\n9,8;\n1.234;\n1,234;\n-1.234.567,50;\n1 234,5;\n',
      ['9.8', '1234', '1.234', '-1234567.50', '1234.5'],
    ],
    ['n;x\n1.234;\n0,15;\n', ['1234', '0.15']],
    ['n,x\n1.234,\n', ['1.234']],
    ['n,x\n"1,234",\n2.5,\n"12,34,567.8",\n1\'234.5,\n', ['1234', '2.5', '1234567.8', '1234.5']],
    ['n,x\n,1\nn/a,\n1.2.3,\n007,\n', ['', 'n/a', '1.2.3', '007']],
  ])('are read from %j', async (content, expected) => {
    expect(await numbers(content)).toEqual(expected);
  });

  it('are never guessed', async () => {
    const unclear =
      "Line 2 has 1.234 in 'n', which may be 1.234 or 1234. Set the option decimal to '.' or ','";
    await expect(numbers('n;x\n1.234;\n')).rejects.toThrow(unclear);
    await expect(numbers('n;x\n1.234;\n1,5;\n2.5;\n')).rejects.toThrow(unclear);
    expect(await numbers('n;x\n1.234;\n', { decimal: ',' })).toEqual(['1234']);
    await expect(numbers('n;x\n1.5;\n', { decimal: ',' })).rejects.toThrow(
      "which is no number when the option decimal is ','",
    );
    expect((await read('n;x\n1.234;\n', { numbers: ['n'], annotate: true }))[0].$fault).toContain(
      'may be 1.234 or 1234',
    );
  });
});

describe('writing CSV', () => {
  it('writes a header even with no rows, and no text that a spreadsheet would run', async () => {
    expect(await write([], { columns: ['a', 'b'] })).toBe('a,b\n');
    const rows = ['=1+1', '@x', '-1+1', '-1.5', -2, 3n, null].map((a) => ({ a, b: true }));
    expect(await write(rows)).toBe(
      "a,b\n'=1+1,true\n'@x,true\n'-1+1,true\n-1.5,true\n-2,true\n3,true\n,true\n",
    );
  });

  it('quotes text that would be a formula if the file were cut at another delimiter', async () => {
    expect(await write([{ a: 'x;=1+1', b: ' =1' }], { header: false })).toBe(`"x;=1+1",' =1\n`);
  });

  it('writes as a German Excel reads', async () => {
    const codec = await codecOf(
      csv({ delimiter: ';', decimal: ',', numbers: ['b'], charset: 'windows-1252' }),
    );
    expect(await whole(await codec.encode([{ a: 1.5, b: '2.50', c: '3.5 €' }]))).toEqual(
      Buffer.from('a;b;c\n1,5;2,50;3.5 \x80\n', 'latin1'),
    );
    expect(await write([{ a: 'ä' }], { bom: true })).toBe('\ufeffa\nä\n');
  });

  it('loses no row that is empty, and no number to an apostrophe', async () => {
    expect(await read(await write([{ a: 'x' }, { a: '' }, { a: null }]))).toEqual([
      { a: 'x' },
      { a: '' },
      { a: '' },
    ]);
    expect(await write([{ a: '-12,50' }], { numbers: ['a'], delimiter: ';' })).toBe('a\n-12,50\n');
    await expect(write([{ Name: 'x' }], { columns: ['name'] })).rejects.toThrow(
      "A row has none of the CSV's columns",
    );
  });

  it('drops no column in silence', async () => {
    await expect(write([{ a: 1 }, { a: 2, b: 3 }])).rejects.toThrow(
      "A row has 'b', which the first row lacks",
    );
  });

  it('writes what reads back the same', async () => {
    const field = fc
      .string({ unit: fc.constantFrom('a', 'é', ',', ';', '"', '\n', '\r', ' ') })
      .map((text) => `x${text}`);
    await fc.assert(
      fc.asyncProperty(fc.array(fc.record({ a: field, b: field }), { maxLength: 4 }), async (rows) => {
        expect(await read(await write(rows, { columns: ['a', 'b'] }))).toEqual(rows);
      }),
      { seed: 1, numRuns: 100 },
    );
  });
});
