import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Registry } from 'prom-client';
import type { Logger } from '../core/context.ts';
import { codeOf, ConfigError, messageOf } from '../core/errors.ts';

const DEFAULT_ADMIN_PORT = 9464;

interface AdminOptions {
  readonly host: string;
  /** Undefined takes the default, or a free port if another worker on this machine has that. */
  readonly port: number | undefined;
  readonly registry: Registry;
  readonly log: Logger;
  isReady(): boolean;
}

export interface AdminServer {
  readonly url: string;
  close(): void;
}

/** Serves `/metrics`, `/healthz` and `/readyz`. An outage fails readiness only: a restart would not mend it. */
export async function serveAdmin(options: AdminOptions): Promise<AdminServer> {
  const { host, port, registry, log } = options;
  const answer = async (path: string | undefined): Promise<[status: number, text: string]> => {
    if (path === '/metrics') return [200, await registry.metrics()];
    if (path === '/healthz') return [200, 'alive\n'];
    if (path === '/readyz') return options.isReady() ? [200, 'ready\n'] : [503, 'not ready\n'];
    return [404, 'Try /metrics, /healthz or /readyz\n'];
  };
  const server = createServer(({ url }, response) => {
    answer(url?.split('?')[0]).then(
      ([status, text]) => response.writeHead(status, { 'content-type': registry.contentType }).end(text),
      (error: unknown) => {
        log.error(`Cannot collect metrics: ${messageOf(error)}`);
        response.writeHead(500).end();
      },
    );
  });

  const listen = (on: number) => once(server.listen(on, host), 'listening');
  try {
    await listen(port ?? DEFAULT_ADMIN_PORT).catch((error: unknown) => {
      if (port === undefined && codeOf(error) === 'EADDRINUSE') return listen(0);
      throw error;
    });
  } catch (cause) {
    throw new ConfigError(
      `Cannot serve metrics and probes: ${messageOf(cause)}. Choose another --admin-port`,
      { cause },
    );
  }

  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    close() {
      server.close().closeAllConnections();
    },
  };
}
