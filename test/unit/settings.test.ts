import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { file, queue } from 'drover';
import { describe, expect, it } from 'vitest';
import { systemClock } from '../../shared/core/clock.ts';
import { formatDuration, toMilliseconds } from '../../shared/core/duration.ts';
import { toEndpoint } from '../../shared/core/endpoint.ts';
import { Settings } from '../../shared/core/settings.ts';
import { locate } from '../../shared/endpoints/uri.ts';
import { chooseServers } from '../../shared/fleet/servers.ts';
import { readSettingsFiles } from '../../shared/fleet/settings-files.ts';
import { tempFolder } from '../support/basics.ts';

describe('settings', () => {
  it('come from the flag, the environment, the profile, the base file and the default, in that order', async () => {
    const folder = tempFolder();
    writeFileSync(join(folder, 'settings.yaml'), '\ufeffa: base\r\nb:\r\n  c: base\r\nd: base\re: 007\r');
    writeFileSync(
      join(folder, 'settings.eu.yaml'),
      Buffer.from('\ufeffa: profile\nb.c: profile\nd: no', 'utf16le'),
    );
    const files = await readSettingsFiles(folder, 'eu');
    const settings = new Settings({
      fleet: 'my-shop',
      overrides: { a: 'flag' },
      env: { MY_SHOP_A: 'env', MY_SHOP_B_C: 'env', HOST: 'h' },
      files,
    });
    expect(settings.fill('{{a}} {{b.c}} {{d}} {{e:1}} {{f:x:y}} {{g:}} {{env:HOST}} {{env:NONE:z}}')).toBe(
      'flag env no 007 x:y  h z',
    );
    expect(() => settings.fill('{{env:NONE}}')).toThrow('The environment variable NONE is not set');
    expect(() => settings.get('constructor')).toThrow(
      'has no value. Pass --set constructor=VALUE or set MY_SHOP_CONSTRUCTOR',
    );
    expect(JSON.stringify(settings)).toBe('{}');
  });

  it('name a file that is absent or broken, without quoting it', async () => {
    const folder = tempFolder();
    expect(await readSettingsFiles(folder)).toEqual([]);
    await expect(readSettingsFiles(folder, 'eu')).rejects.toThrow("The profile 'eu' has no file");
    writeFileSync(join(folder, 'settings.yaml'), 'password: hunter2\npassword: hunter3\n');
    await expect(readSettingsFiles(folder)).rejects.toThrow(
      /settings\.yaml: line 2 is not valid YAML \(duplicate key\)[a-zA-Z ,.]*$/,
    );
  });
});

describe('URIs', () => {
  const settings = new Settings({
    fleet: 'f',
    overrides: { odd: 'a?x=1&y=%41{{b}}', whole: 'queue:q?type=classic' },
  });
  const parts = (endpoint: any) => {
    const location = locate(toEndpoint(endpoint), settings);
    return [location.scheme, location.address(), location.options()];
  };

  it.each([
    ['queue://a.b', ['queue', 'a.b', {}]],
    [
      'FILE:///var/in%20box?include=*.csv&move=a+b%26c',
      ['file', '/var/in box', { include: '*.csv', move: 'a+b&c' }],
    ],
    ['file:{{odd}}?move={{odd}}', ['file', 'a?x=1&y=%41{{b}}', { move: 'a?x=1&y=%41{{b}}' }]],
    ['file:{{none:what?}}?include={{none:a&b=c}}', ['file', 'what?', { include: 'a&b=c' }]],
    ['{{whole}}', ['queue', 'q', { type: 'classic' }]],
    [queue('//50%25?', { type: 'classic' }), ['queue', '//50%25?', { type: 'classic' }]],
    [file('/tmp/{{none:x}}'), ['file', '/tmp/x', {}]],
  ])('read %j, and keep a setting as text', (uri, expected) => {
    expect(parts(uri)).toEqual(expected);
  });

  it('refuse an option that is given twice', () => {
    expect(() => parts('queue:a?type=classic&type=quorum')).toThrow("the option 'type' twice");
  });
});

it('reads and writes durations', () => {
  expect([250, '250', '250ms', '1.5s', '5m', '2h', '1d'].map(toMilliseconds)).toEqual([
    250, 250, 250, 1500, 300_000, 7_200_000, 86_400_000,
  ]);
  expect([-1, NaN, '', '5 m', '-1s', 'soon', null].map(toMilliseconds)).toEqual(Array(7).fill(undefined));
  expect([0, 1500, 2000, 90_000, 3_600_000].map(formatDuration)).toEqual([
    '0ms',
    '1500ms',
    '2s',
    '90s',
    '1h',
  ]);
});

describe('the choice of broker', () => {
  const choose = (env: Record<string, string>, broker?: string, memoryByDefault = false) =>
    chooseServers({ env, broker, memoryByDefault, clock: systemClock }).kind;

  it('follows the flag, then DROVER_BROKER, then the URLs', () => {
    expect(choose({ RABBITMQ_URL: 'x', DROVER_BROKER: 'rabbitmq' }, 'memory')).toBe('memory');
    expect(choose({ RABBITMQ_URL: 'x', DROVER_BROKER: 'memory' })).toBe('memory');
    expect(choose({ RABBITMQ_URL: 'x', REDIS_URL: 'y' }, undefined, true)).toBe('rabbitmq');
    expect(choose({ ACTIVEMQ_URL: 'x', REDIS_URL: 'y' })).toBe('activemq');
    expect(choose({ REDIS_URL: 'y' }, undefined, true)).toBe('bullmq');
    expect(choose({ RABBITMQ_URL: '' }, undefined, true)).toBe('memory');
  });

  it('never falls back to memory in silence', () => {
    expect(() => choose({})).toThrow('No broker is set');
    expect(() => choose({}, 'rabbitmq', true)).toThrow('needs RABBITMQ_URL');
    expect(() => choose({ RABBITMQ_URL: 'x', ACTIVEMQ_URL: 'y' })).toThrow('Choose one with --broker');
    expect(() => choose({ DROVER_BROKER: 'activmq' })).toThrow("Did you mean 'activemq'?");
  });
});
