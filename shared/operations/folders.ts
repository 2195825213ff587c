import { join } from 'node:path';
import { toEndpoint } from '../core/endpoint.ts';
import { HEADER } from '../core/headers.ts';
import type { Settings } from '../core/settings.ts';
import { browseFolder } from '../endpoints/file/index.ts';
import { locate } from '../endpoints/uri.ts';
import type { Browsable } from './browse.ts';

/** The files that a route from the URI would take, shown as messages. None is opened. */
export function folderAccess(uri: string, settings: Settings): Browsable {
  const location = locate(toEndpoint(uri), settings);
  return {
    name: uri,
    async *messages({ limit }) {
      const folder = location.address();
      const files = await browseFolder(folder, location.options());
      for (const { name, size } of files.slice(0, limit))
        yield { id: name, headers: { [HEADER.fileName]: name }, body: { path: join(folder, name), size } };
      return { waiting: files.length };
    },
  };
}
