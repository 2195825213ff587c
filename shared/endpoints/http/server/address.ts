import { ConfigError } from '../../../core/errors.ts';
import type { Settings } from '../../../core/settings.ts';

export interface Address {
  readonly secure: boolean;
  /** Undefined for the process's default. */
  readonly host: string | undefined;
  readonly port: number;
  readonly path: string;
}

export function parseAddress(url: string, label: string): Address {
  const [, scheme, host, port, path = '/'] =
    /^(https?):\/\/([\w.-]*|\[[\da-f:.]+\])(?::(\d{1,5}))?(\/[^?#]*)?$/i.exec(url) ?? [];
  if (!scheme || Number(port) > 65_535)
    throw new ConfigError(`${label} is no address to serve at, such as 'http://:8080/orders/:id'`);
  const secure = scheme.length === 5;
  return {
    secure,
    host: host?.replace(/^\[|\]$/g, '') || undefined,
    port: Number(port ?? (secure ? 443 : 80)),
    path,
  };
}

/** Loopback, unless the place where the process runs says otherwise. */
export const defaultHost = (settings: Settings): string =>
  settings.fill('{{env:DROVER_HTTP_HOST:}}') || '127.0.0.1';
