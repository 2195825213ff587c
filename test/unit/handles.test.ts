import { file, json, mqtt, queue, sse, topic } from 'drover';
import { describe, expect, it } from 'vitest';

describe.each<[string, any, object]>([
  ['queue', queue, { type: 'classic' }],
  ['topic', topic, { type: 'classic' }],
  ['file', file, { ifExists: 'fail' }],
  ['sse', sse, { idle: '1m' }],
  ['mqtt', mqtt, { qos: 0 }],
])('the handle %s', (_, handle, options) => {
  const format = json();

  it('takes a format, options or both', () => {
    expect([
      handle('a', format),
      handle('a', options),
      handle('a', format, options),
      handle('a', undefined, options),
    ]).toMatchObject([
      { format },
      { format: undefined, options },
      { format, options },
      { format: undefined, options },
    ]);
  });

  it.each([[[json]], [[{ format }]], [[options, format]]])('refuses %o', (rest) => {
    expect(() => handle('a', ...rest)).toThrow('takes a format, such as json(), and then options');
  });
});
