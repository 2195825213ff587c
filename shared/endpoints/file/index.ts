import { join, relative, resolve } from 'node:path';
import { systemClock } from '../../core/clock.ts';
import { type Endpoint, formatAndOptions, type HandleArguments, toEndpoint } from '../../core/endpoint.ts';
import { ConfigError, messageOf } from '../../core/errors.ts';
import { openCodec } from '../../core/format.ts';
import { parseOptions } from '../../core/options.ts';
import type { Settings } from '../../core/settings.ts';
import type { EndpointServices, Scheme } from '../scheme.ts';
import { escapeAddress, type Location } from '../uri.ts';
import { FileBody } from './body.ts';
import { nameFrom, pathFor } from './name.ts';
import { type FileSourceOptions, type FileTargetOptions, sourceOptions, targetOptions } from './options.ts';
import type { WrittenFile } from './target.ts';

function addressOf(location: Location): string {
  const address = location.address();
  if (!address) throw new ConfigError(`${location.label} names no folder`);
  return address;
}

const folderOf = (location: Location): string => resolve(addressOf(location));

async function readingOf(location: Location, { settings }: EndpointServices, { format }: Endpoint) {
  const options = parseOptions(sourceOptions, location.options(), location.label);
  return { ...options, folder: folderOf(location), codec: format && (await openCodec(format, settings)) };
}

/** The files that a route would take from the folder, in its order, whether or not they have settled. It changes nothing. */
export async function browseFolder(folder: string, options: FileSourceOptions = {}): Promise<FileBody[]> {
  const { Listing } = await import('./listing.ts');
  const reading = { ...parseOptions(sourceOptions, options, 'browseFolder'), folder: resolve(folder) };
  const files = await new Listing(reading, systemClock).all().catch((cause: unknown) => {
    throw new ConfigError(`Cannot read the folder ${reading.folder}: ${messageOf(cause)}`, { cause });
  });
  return files.map(({ name, stats }) => new FileBody(name, join(reading.folder, name), stats.size));
}

function writingOf(location: Location, settings: Settings) {
  const options = parseOptions(targetOptions, location.options(), location.label);
  const written = location.written('name');
  return {
    ...options,
    name: written === undefined ? options.name : nameFrom(written, settings),
    folder: folderOf(location),
  };
}

export const fileScheme: Scheme = {
  folders(location, reading) {
    if (!reading) return [addressOf(location)];
    const given = location.options('move', 'moveFailed');
    const { move, moveFailed } = parseOptions(sourceOptions, given, location.label);
    return [addressOf(location), move, moveFailed];
  },

  borrowsQueue: (location) => location.options('after').after === 'leave',
  sendOptions: Object.keys(targetOptions.shape),

  async source(location, services, endpoint) {
    const reading = await readingOf(location, services, endpoint);
    return reading.after === 'leave'
      ? (await import('./left.ts')).LeftFileSource.open(reading, services)
      : (await import('./source.ts')).FileSource.open(reading, services);
  },

  async lender(location, services, endpoint) {
    const reading = await readingOf(location, services, endpoint);
    return reading.after === 'leave'
      ? (await import('./left.ts')).leftFileLender(reading, services)
      : (await import('./source.ts')).FileSource.open(reading, services);
  },

  addressing(location, settings) {
    const writing = writingOf(location, settings);
    return async (output, context) => ({
      name: relative(writing.folder, await pathFor(writing, output, context)),
    });
  },

  async target(location, { settings }, { format }) {
    const writing = writingOf(location, settings);
    const codec = format && (await openCodec(format, settings));
    const { FileTarget } = await import('./target.ts');
    return new FileTarget({ ...writing, codec });
  },
};

/** A folder, with the format of its files. A request to it writes a file, and is answered with where that went. */
export function file<In = unknown, Out = FileBody>(
  folder: string,
  ...rest: HandleArguments<In, Out, FileTargetOptions<NoInfer<In>> | Omit<FileSourceOptions, 'batch'>>
): Endpoint<In, Out, WrittenFile> {
  const [format, options] = formatAndOptions(`file('${folder}')`, rest);
  const uri = `file:${escapeAddress(folder)}`;
  return toEndpoint({ uri, options: {}, format }, options) as Endpoint<In, Out, WrittenFile>;
}
