import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { fleet, Reject, resource, route, setting, simple, zip } from 'drover';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { loadSettings } from '../../shared/fleet/settings-files.ts';
import { started, tempFolder } from '../support/basics.ts';

const size = setting('batch.size', { help: 'Size', schema: z.coerce.number().int().positive(), default: 10 });
const token = setting('token', { help: 'Token', secret: true });
const note = setting('note', { help: 'Note', optional: true });
const start = route('r').from('queue:in');

describe('a declared setting', () => {
  it('has its type in a callback, and its default in a placeholder', async () => {
    const t = await started(
      [
        start
          .setHeader('h', '{{batch.size}}')
          .map(({ headers }, { settings }) => [settings.get(size), headers.h, settings.get(note)]),
      ],
      {},
      { settings: [size, note] },
    );
    expect(await t.request('queue:in', 0)).toEqual([10, '10', null]);
  });

  it('is found by either spelling of its variable, and a near miss of its key is an error', async () => {
    const camel = setting('pageSize', { help: 'Size', default: 1 });
    const declared = fleet({ name: 'f', routes: [], settings: [camel] });
    for (const name of ['F_PAGESIZE', 'F_PAGE_SIZE'])
      expect((await loadSettings(declared, { env: { [name]: '2' } })).get(camel)).toBe('2');
    await expect(started([start], { pagesize: '2' }, { settings: [camel] })).rejects.toThrow(
      "no setting 'pagesize'. Did you mean 'pageSize'?",
    );
  });

  it('is reported with every other that is missing or wrong', async () => {
    const routes = [
      route('a')
        .from('queue:{{in}}')
        .wireTap((b) => b.map(simple('{{note}}')))
        .setHeader('h', { text: '{{left alone}}' })
        .to('queue:{{in}}'),
      route('b')
        .from<any>('queue:b')
        .marshal(zip({ password: '{{env:ZIP}}' })),
    ];
    const error = await started(routes, { 'batch.size': '0' }, { settings: [size, token, note] }).catch(
      (thrown: unknown) => thrown,
    );
    expect((error as Error).message.split('\n  - ')).toEqual([
      '5 settings are missing or wrong:',
      expect.stringMatching(/^The setting 'batch.size' is wrong: Too small/),
      expect.stringContaining("The setting 'token' has no value"),
      expect.stringContaining("Stage 'a': The setting 'in' has no value"),
      expect.stringContaining("Stage 'a': Step 'map1': The setting 'note' has no value"),
      "Stage 'b': Step 'marshal1': The environment variable ZIP is not set",
    ]);
  });
});

describe('a secret', () => {
  const secret = 'hunter"2/';
  const leaky = start
    .log('Using {{token}}')
    .tap((_, { log, settings }) =>
      log.info(
        { deep: [new URL(`https://a.test/?t=${encodeURIComponent(settings.get(token))}`)] },
        'Calling',
      ),
    )
    .map((_, { settings }) => ({ token: settings.get(token) }))
    .to('log:body')
    .tap((_, { settings }) => Promise.reject(new Reject(`Refused ${settings.get(token)}`)));

  it('is masked in logs, dead letters and replies', async () => {
    const t = await started([leaky], { token: secret }, { settings: [token] });
    await t.feed('queue:in', 1);
    await expect(t.request('queue:in', 1)).rejects.toThrow(/^Refused \*\*\*$/);
    expect(await t.errors('queue:in')).toEqual(['Refused ***']);
    expect(t.logs.slice(0, 3)).toMatchObject([
      { msg: 'Using ***' },
      { deep: ['https://a.test/?t=***'] },
      { body: '{"token":"***"}' },
    ]);
    expect(JSON.stringify(t.logs)).not.toContain('hunter');
  });

  it('is masked in what stops the start', async () => {
    const pool = resource(({ settings }) =>
      Promise.reject(new Error(`No login with ${settings.get(token)}`)),
    );
    const error: any = await started([start.uses(pool)], { token: secret }, { settings: [token] }).catch(
      (thrown: unknown) => thrown,
    );
    expect(error.message).toBe("Stage 'r': No login with ***");
    expect(inspect(error)).not.toContain('hunter');
  });

  it('is masked however a URL spells it, and in what a subroutine throws', async () => {
    const odd = 'a b(c)!é/"+';
    const spellings = [
      new URLSearchParams({ t: odd }).toString().slice(2),
      encodeURI(odd),
      new URL(`https://a.test/?${odd}`).search.slice(1),
    ];
    const t = await started(
      [
        route('r')
          .from('direct:r')
          .tap(() => Promise.reject(new RangeError(spellings.join(' ')))),
      ],
      { token: odd },
      { settings: [token] },
    );
    await expect(t.send('direct:r', 1)).rejects.toEqual(new RangeError('*** *** ***'));
  });

  it('cannot be empty', async () => {
    await expect(started([start], { token: '' }, { settings: [token] })).rejects.toThrow(
      "'token' has no value",
    );
  });

  it('is read from a file, without its line end', async () => {
    const path = join(tempFolder(), 'token');
    const read = async () =>
      (
        await loadSettings(fleet({ name: 'f', routes: [], settings: [token] }), {
          env: { F_TOKEN_FILE: path },
        })
      ).get(token);
    await expect(read()).rejects.toThrow(`Cannot read the secret in ${path}: ENOENT`);
    writeFileSync(path, '\ufeff pass word\r\n');
    expect(await read()).toBe(' pass word');
  });
});

describe('settings files', () => {
  function load(files: Record<string, string | Buffer>, profile?: string) {
    const folder = tempFolder();
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
    return loadSettings(fleet({ name: 'f', routes: [] }), { folder, profile });
  }
  const FORMATS = {
    'settings.yaml': '# A note\na:\n  b: 007\nname: Zoë €\npath: C:\\new\\data\nlines: "1\\n2"\nempty: ""\n',
    'settings.properties':
      '! A note\na.b = 0\\\n  07\nname:Zoë \\u20ac\npath=C:\\\\new\\\\data\nlines=1\\n2\nempty\n',
    '.env':
      '# A note\n\nexport F_A_B=007 # why\nname = \'Zoë €\'\nF_PATH="C:\\new\\data"\nlines="1\n2"\nempty=',
  };
  const crlf = (text: string) => text.replaceAll('\n', '\r\n');
  const SAVED: Record<string, (text: string) => Buffer> = {
    'UTF-8': (text) => Buffer.from(text),
    'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${crlf(text)}`),
    'UTF-16': (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le'),
    'UTF-16, big-endian': (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le').swap16(),
    ANSI: (text) => Buffer.from(crlf(text).replace('€', '\x80'), 'latin1'),
  };

  it.each(
    Object.entries(FORMATS).flatMap(([name, text]) => Object.keys(SAVED).map((saved) => [name, saved, text])),
  )('%s is read, saved as %s', async (name, saved, text) => {
    const settings = await load({ [name]: SAVED[saved]!(text) });
    expect(['a.b', 'name', 'path', 'lines', 'empty'].map((key) => settings.find(key))).toEqual([
      '007',
      'Zoë €',
      'C:\\new\\data',
      '1\n2',
      '',
    ]);
  });

  it("puts a profile's files before the base, and .env before the others", async () => {
    const settings = await load(
      {
        'settings.yaml': 'a: yaml\nb: yaml\nc: yaml',
        '.env': 'a=env\nb=ab#cd',
        'settings.test.properties': 'a=profile',
      },
      'test',
    );
    expect(['a', 'b', 'c'].map((key) => settings.get(key))).toEqual(['profile', 'ab#cd', 'yaml']);
  });

  it.each([
    ['.env', 'a=1\nhunter2\n', 'line 2 is not of the form NAME=value'],
    ['.env', 'a="hunter2\n', 'line 1 is not of the form NAME=value, or lacks a closing quote'],
    ['settings.yaml', 'a: 1\nb: *hunter2', 'line 2 has a * that names no anchor'],
    ['.env', Buffer.from('a=1\nb=\xc7\xee\xeb\xe0', 'latin1'), 'Line 2 is neither UTF-8 nor Windows-1252'],
    ['.env', Buffer.from('a=\xeb\nb=\xc3\xa9', 'latin1'), 'Line 2 is neither UTF-8 nor Windows-1252'],
    ['settings.yaml', 'b: !hunter2', 'line 1 is not valid YAML'],
    ['settings.yaml', 'b: "C:\\temp"', 'line 1 has a path in double quotes'],
    ['settings.properties', 'a=1\nb=C:\\temp\\new', 'line 2 has a single backslash'],
    ['settings.properties', 'b=hunter\\2', 'line 1 has a single backslash'],
    ['settings.properties', 'a=\\"x"\nb="hunter2"', 'line 2 has quotes, which would be a part of the value'],
    ['settings.properties', Buffer.from('abcd=\0\0'), 'it is not text'],
  ])('says what is wrong in %s, and shows no value (%#)', async (name, content, problem) => {
    await expect(load({ [name]: content })).rejects.toThrow(problem);
    await expect(load({ [name]: content })).rejects.not.toThrow('hunter');
  });
});
