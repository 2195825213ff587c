import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { codeOf, ConfigError, DroverError, messageOf, Unavailable } from '../../shared/core/errors.ts';
import { TaskGroup } from '../../shared/core/task-group.ts';
import { Refusal } from '../../shared/endpoints/http/server/outgoing.ts';
import { parseJson } from '../../shared/formats/json.ts';
import type { FleetAccess } from '../../shared/operations/access.ts';
import { packageFile } from '../support/package.ts';
import { ConsoleCalls } from './calls.ts';
import { type Access, Guard } from './guard.ts';

export interface ConsoleOptions extends Access {
  readonly port?: number | undefined;
  readonly allowWrites?: boolean | undefined;
}

const USUAL_PORT = 9470;
const LARGEST_CALL = 1024 ** 2;

const FILES = {
  '/': ['index.html', 'text/html; charset=utf-8'],
  '/app.js': ['app.js', 'text/javascript; charset=utf-8'],
  '/app.css': ['app.css', 'text/css; charset=utf-8'],
  '/icon.svg': ['icon.svg', 'image/svg+xml'],
} as const;

/** The page loads nothing from elsewhere, runs no inline code, and cannot be framed. */
const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cache-control': 'no-store',
};

/** Serves the page and its calls. Closing it ends a running repair in order. */
export async function serveConsole(
  access: FleetAccess,
  options: ConsoleOptions,
): Promise<{ url: string; close(): Promise<void> }> {
  const { host = '127.0.0.1', port = USUAL_PORT, allowWrites = false } = options;
  const guard = new Guard(options);
  const files = new Map(
    Object.entries(FILES).map(([path, [name, type]]) => [
      path,
      { type, body: readFileSync(packageFile(`dist/console/${name}`)) },
    ]),
  );
  const calls = new ConsoleCalls(access, allowWrites);
  const running = new TaskGroup();

  async function answer(
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<{ type: string; body: string | Buffer }> {
    guard.checkHost(request);
    const path = (request.url ?? '').replace(/\?.*/s, '');
    const file = files.get(path);
    if (file && (request.method === 'GET' || request.method === 'HEAD')) return file;
    if (!path.startsWith('/api/')) throw new Refusal(404, 'There is no such page');
    if (request.method !== 'POST') throw new Refusal(405, 'A call must be a POST');
    guard.checkCall(request);
    const gone = new AbortController();
    response.once('close', () => gone.abort());
    const result = await calls.answer(path.slice('/api/'.length), await readCall(request), gone.signal);
    return { type: 'application/json', body: JSON.stringify(result) };
  }

  const server = createServer((request, response) => {
    const send = (status: number, type: string, body: string | Buffer) =>
      response.writeHead(status, { ...HEADERS, 'content-type': type }).end(body);
    running.add(
      answer(request, response).then(
        ({ type, body }) => send(200, type, body),
        (error: unknown) => {
          const reason = messageOf(error, (text) => access.graph.settings.mask(text));
          send(statusOf(error), 'application/json', JSON.stringify({ error: reason }));
        },
      ),
    );
  });
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    const reason =
      codeOf(cause) === 'EADDRINUSE' ? 'it is in use. Choose another with --port' : messageOf(cause);
    throw new ConfigError(`Cannot serve the console on port ${port} of ${host}: ${reason}`, { cause });
  });
  return {
    url: `http://${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/`,
    async close() {
      server.close().closeAllConnections();
      await running.join();
    },
  };
}

async function readCall(request: IncomingMessage): Promise<unknown> {
  const length = Number(request.headers['content-length']);
  if (!(length <= LARGEST_CALL)) throw new Refusal(413, 'A call must state its length, of 1MB at most');
  return parseJson(Buffer.concat((await request.toArray()) as Buffer[]).toString());
}

function statusOf(error: unknown): number {
  if (error instanceof Refusal) return error.status;
  if (error instanceof Unavailable) return 503;
  return error instanceof DroverError ? 400 : 500;
}
