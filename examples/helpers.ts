// What stands in for the world outside: a web server, a folder, and a port where nothing listens.
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { type AnyRoute, fleet } from 'drover';
import { testFleet, type TestFleetOptions } from 'drover/testing';
import { onTestFinished } from 'vitest';

/** Starts the routes on the memory broker, and stops them after the test. */
export async function run(routes: AnyRoute[], settings: TestFleetOptions['settings'] = {}) {
  const t = testFleet(fleet({ name: 'example', routes }), { settings, timeout: '20s', allowRetries: true });
  onTestFinished(() => t.stop());
  await t.start();
  return t;
}

/** Resolves to its host and port, on loopback. */
export async function listen(server: Server): Promise<string> {
  await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 2048 }), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export async function serve(
  handle: (request: IncomingMessage, response: ServerResponse) => unknown,
): Promise<string> {
  return `http://${await listen(createServer((request, response) => void handle(request, response)))}`;
}

/** A port that was ours a moment ago, and now refuses connections. */
export async function closed(): Promise<string> {
  const server = createServer();
  const address = await listen(server);
  await once(server.close(), 'close');
  return address;
}

export function folderWith(files: Record<string, string | Uint8Array> = {}): string {
  const folder = mkdtempSync(join(tmpdir(), 'drover-example-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** A path that cannot be written, even by root: there is a file where its folder should be. */
export const unwritable = (): string => join(folderWith({ taken: '' }), 'taken', 'out');

/** The files in a folder and below it, without Drover's own. */
export function filesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name).slice(folder.length + 1))
    .filter((name) => !name.startsWith('.drover'))
    .sort();
}
