import { join } from 'node:path';
import { toEndpoint } from '../core/endpoint.ts';
import { HEADER } from '../core/headers.ts';
import type { Settings } from '../core/settings.ts';
import { browseFolder } from '../endpoints/file/index.ts';
import { locate } from '../endpoints/uri.ts';
import type { QueueAccess } from './queues.ts';

/** The files that a route from the URI would take, shown as messages. None is opened. */
export function folderAccess(uri: string, settings: Settings): Pick<QueueAccess, 'browse'> {
  const location = locate(toEndpoint(uri), settings);
  return {
    async browse({ limit }, show) {
      const folder = location.address();
      const files = await browseFolder(folder, location.options());
      for (const { name, size } of files.slice(0, limit)) {
        const body = { path: join(folder, name), size };
        if (!(await show({ id: name, headers: { [HEADER.fileName]: name }, body }))) return undefined;
      }
      return { waiting: files.length };
    },
  };
}
