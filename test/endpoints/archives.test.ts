import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gunzipSync, gzipSync } from 'node:zlib';
import { browseFolder, csv, gzip, route, zip } from 'drover';
import { describe, expect, it } from 'vitest';
import { folderWith } from '../../examples/helpers.ts';
import { whole } from '../../shared/formats/content.ts';
import { codecOf, collect, started } from '../support/basics.ts';
import { sevenZip } from '../support/orders.ts';

const zipped = async (entries: unknown, options = {}) =>
  Buffer.from(await whole(await (await codecOf(zip(options))).encode(entries)));
async function unzipped(content: any, options = {}) {
  const entries = (await (await codecOf(zip(options))).decode(content)) as any[];
  return Object.fromEntries(
    await Promise.all(entries.map(async (entry) => [entry.name, Buffer.from(await entry.bytes())])),
  );
}

describe('reading zip', () => {
  const FILES = {
    'Grüße.txt': Buffer.from('hello'),
    'in/noise.bin': randomBytes(300_000),
    empty: Buffer.alloc(0),
  };

  it.each([[[]], [['-psecret', '-mem=AES256']], [['-psecret', '-mem=ZipCrypto']]])(
    'opens what 7-Zip has made with %j',
    async (flags) => {
      const [source, folder] = [folderWith(FILES), folderWith()];
      await sevenZip('a', '-tzip', ...flags, join(folder, 'a.zip'), `${source}/*`);
      expect(await unzipped((await browseFolder(folder))[0], { password: 'secret' })).toEqual(FILES);
    },
  );

  it('takes a stream too, whose entries can be read side by side', async () => {
    const archive = await zipped([
      { name: 'a.csv', body: 'n\n1\n' },
      { name: 'b.csv', body: 'n\n2\n' },
    ]);
    const unpack = route('unpack')
      .from('queue:in')
      .map(() => Readable.from([archive]))
      .unmarshal(zip())
      .split(({ body }) => body)
      .unmarshal(csv())
      .map(({ body }) => collect(body))
      .to('queue:out');
    const t = await started([unpack]);
    await t.feed('queue:in', {});
    expect(
      (await t.bodies('queue:out'))
        .flat()
        .map(({ n }) => n)
        .sort(),
    ).toEqual(['1', '2']);
  });

  it('says what is wrong with an archive', async () => {
    const rejects = (content: Buffer, options: object, problem: string) =>
      expect(unzipped(content, options)).rejects.toMatchObject({
        name: 'Reject',
        message: expect.stringContaining(problem),
      });
    const entries = [
      { name: 'aa/b', body: FILES['in/noise.bin'] },
      { name: 'c', body: 'c' },
    ];
    const [plain, locked] = [await zipped(entries), await zipped(entries, { password: 'secret' })];
    const damaged = (archive: Buffer) => Buffer.from(archive).fill(7, 5000, 5010);

    await rejects(locked, {}, 'is encrypted. Give zip() its password');
    await rejects(locked, { password: 'guess' }, 'has another password');
    await rejects(damaged(locked), { password: 'secret' }, '"aa/b" is damaged');
    await rejects(damaged(plain), {}, '"aa/b" is damaged');
    await rejects(plain.subarray(0, 9000), {}, 'is damaged, or is no zip');
    await rejects(Buffer.from(plain.toString('latin1').replaceAll('aa/b', '../b'), 'latin1'), {}, 'zip');
    await rejects(plain, { maxEntries: 1 }, 'over 1 entries, the limit of maxEntries');
    await rejects(plain, { maxSize: '100KB' }, 'over 100KB, the limit of maxSize');
    await expect(zipped([entries[1], entries[1]])).rejects.toThrow('Two zip entries are named "c"');
  });

  it('refuses a bomb, also one that lies about its size', async () => {
    const folder = folderWith();
    writeFileSync(join(folder, 'zeros'), Buffer.alloc(70 * 1024 ** 2));
    await sevenZip('a', '-tzip', '-mx1', join(folder, 'bomb.zip'), join(folder, 'zeros'));
    const bomb = readFileSync(join(folder, 'bomb.zip'));
    await expect(unzipped(bomb)).rejects.toThrow('over 200 times its size, the limit of maxRatio');

    bomb.writeUInt32LE(1000, 22);
    bomb.writeUInt32LE(1000, bomb.lastIndexOf('PK\x01\x02') + 24);
    await expect(unzipped(bomb)).rejects.toMatchObject({
      name: 'Reject',
      message: expect.stringMatching(/larger than the archive says|damaged/),
    });
  });
});

describe('gzip', () => {
  const unpack = async (bytes: Buffer, options = {}) =>
    whole(await (await codecOf(gzip(options))).decode(bytes));

  it("reads and writes what Node's own does", async () => {
    const noise = randomBytes(200_000);
    expect(gunzipSync(await whole(await (await codecOf(gzip())).encode(Readable.from([noise]))))).toEqual(
      noise,
    );
    expect(String(await unpack(Buffer.concat([gzipSync('a'), gzipSync('b')])))).toBe('ab');
  });

  it('refuses what is cut short, is no gzip, or is a bomb', async () => {
    await expect(unpack(gzipSync(randomBytes(1000)).subarray(0, 500))).rejects.toThrow(
      'not valid gzip: unexpected end of file',
    );
    await expect(unpack(Buffer.from('plain text'))).rejects.toMatchObject({ name: 'Reject' });
    const bomb = Buffer.concat(Array(100).fill(gzipSync(Buffer.alloc(1024 ** 2))));
    await expect(unpack(bomb)).rejects.toThrow('the limit of maxRatio');
    await expect(unpack(bomb, { maxSize: '1MB' })).rejects.toThrow('over 1MB, the limit of maxSize');
  });
});
