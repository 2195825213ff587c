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

  it('keeps a column named __proto__ as data', async () => {
    expect((await read('__proto__\nx\n')).map(Object.entries)).toEqual([[['__proto__', 'x']]]);
  });

  it.each<[string, string | Buffer]>([
    ["lacks the columns 'a', 'b'", 'c\n1\n'],
    ["has the column 'a' more than once", 'a,b,A\n'],
    ['it has no header', '\n\n'],
    ['Line 3 has 3 fields, but the header has 2', 'a,b\n1,2\n1,2,3\n'],
    ['Line 3 opens a quote that is never closed', 'a,b\n1,2\n"3,4\n5,6\n'],
    ['not valid UTF-8', Buffer.from('a,b\nä,1\n', 'latin1')],
    ['UTF-16 with no byte-order mark', Buffer.from('a,b\n', 'utf16le')],
  ])('rejects a file with: %s', async (message, content) => {
    await expect(read(content, { columns: ['a', 'b'] })).rejects.toMatchObject({
      name: 'Reject',
      message: expect.stringContaining(message),
    });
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
