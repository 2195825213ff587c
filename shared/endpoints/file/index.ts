import { relative, resolve } from 'node:path';
import { type Endpoint, toEndpoint } from '../../core/endpoint.ts';
import { ConfigError } from '../../core/errors.ts';
import { type Format, openCodec } from '../../core/format.ts';
import { parseOptions } from '../../core/options.ts';
import type { Settings } from '../../core/settings.ts';
import type { EndpointServices, Scheme } from '../scheme.ts';
import { escapeAddress, type Location } from '../uri.ts';
import type { FileBody } from './body.ts';
import { nameFrom, pathFor } from './name.ts';
import { type FileTargetOptions, sourceOptions, targetOptions } from './options.ts';
import type { WrittenFile } from './target.ts';

function addressOf(location: Location): string {
  const address = location.address();
  if (!address) throw new ConfigError(`${location.label} names no folder`);
  return address;
}

const folderOf = (location: Location): string => resolve(addressOf(location));

async function openFolder(location: Location, services: EndpointServices, { format }: Endpoint) {
  const options = parseOptions(sourceOptions, location.options(), location.label);
  const codec = format && (await openCodec(format, services.settings));
  const { FileSource } = await import('./source.ts');
  return FileSource.open({ ...options, folder: folderOf(location), codec }, services);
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

  sendOptions: Object.keys(targetOptions.shape),
  source: openFolder,
  lender: openFolder,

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
  { format, ...options }: FileTargetOptions<In> & { readonly format?: Format<In, Out> } = {},
): Endpoint<In, Out, WrittenFile> {
  const uri = `file:${escapeAddress(folder)}`;
  return toEndpoint({ uri, options: {}, format }, options) as Endpoint<In, Out, WrittenFile>;
}
