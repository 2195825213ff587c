import { z } from 'zod';
import { ConfigError, invalid } from '../../core/errors.ts';
import type { CodecContext, CodecScope, Format } from '../../core/format.ts';
import type { Message } from '../../core/message.ts';
import { callbackOption, numberOption, parseOptions } from '../../core/options.ts';
import type { Settings } from '../../core/settings.ts';
import { repeatable } from '../../core/streams.ts';
import { isSequence, kindOf } from '../../core/values.ts';
import { expansionOptions } from '../expansion.ts';
import type { UnzippedEntry } from './read.ts';
import type { ZipEntries, ZipEntry } from './write.ts';

export type { UnzippedEntry, ZipEntry };

const zipOptions = expansionOptions.extend({
  /** Writing encrypts every entry with AES-256. A callback gives each message its own. */
  password: z
    .union([
      z.string().min(1, 'must not be empty'),
      callbackOption<(message: Message, context: CodecContext) => unknown>(),
    ])
    .optional(),
  /** The most entries that an archive may have when it is read. */
  maxEntries: numberOption(1).default(10_000),
});

/** Text is never read as an expression, since a password may hold anything. */
async function passwordFor(given: z.output<typeof zipOptions>['password'], scope: CodecScope | undefined) {
  if (typeof given !== 'function') return given;
  if (!scope)
    throw new ConfigError('A password from the message works only in marshal and unmarshal, or on a folder');
  const password = await given(scope.message, scope.context);
  if (typeof password === 'string' && password !== '') return password;
  throw invalid(
    `The archive's password must be text, but is ${password === '' ? 'empty' : kindOf(password)}`,
  );
}

/** A zip archive. It is written as a stream, one entry at a time. Reading gives its files, each unpacked as it is iterated. */
export function zip(options: z.input<typeof zipOptions> = {}): Format<ZipEntries, UnzippedEntry[]> {
  return {
    name: 'zip',
    options,
    async open(settings: Settings) {
      const { password, ...limits } = parseOptions(zipOptions, options, 'zip', settings);
      const [{ readZip }, { writeZip }] = await Promise.all([import('./read.ts'), import('./write.ts')]);
      return {
        contentType: 'application/zip',
        async encode(entries, scope) {
          if (!isSequence(entries))
            throw invalid(`Expected a list of zip entries, but the body is ${kindOf(entries)}`);
          const own = await passwordFor(password, scope);
          return repeatable(() => writeZip(entries, own, settings));
        },
        decode: async (content, scope) => readZip(content, await passwordFor(password, scope), limits, scope),
      };
    },
  };
}
