import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import { codeOf, ConfigError, messageOf } from './errors.ts';

/** The names are those of RabbitMQ's URI specification, and serve for every server. */
const FILES = { cacertfile: 'ca', certfile: 'cert', keyfile: 'key' } as const;

export const usesTls = ({ protocol }: URL): boolean =>
  /^(amqps|mqtts|wss|rediss|rediss\+sentinel|stomps|stomp\+ssl):$/.test(protocol);

/** Reads the files that the URL's query names. They are read for each connection, so they can be rotated. */
export function tlsOptions(url: URL): ConnectionOptions {
  const options: ConnectionOptions = {};
  for (const [parameter, option] of Object.entries(FILES)) {
    const path = url.searchParams.get(parameter);
    if (path === null) continue;
    if (!usesTls(url)) throw new ConfigError(`its URL has ${parameter}, but ${url.protocol}// has no TLS`);
    try {
      options[option] = readFileSync(path);
    } catch (cause) {
      throw new ConfigError(`its ${parameter} cannot be read: ${messageOf(cause)}`, { cause });
    }
  }
  return options;
}

/** Says what to do about a failed TLS handshake. Undefined for any other error. */
export function explainTlsFailure(error: unknown): string | undefined {
  const code = codeOf(error) ?? '';
  if (/^ERR_SSL_.*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)/.test(code))
    return 'it ended the TLS handshake. It may want a client certificate: add certfile and keyfile to the URL';
  if (/^ERR_SSL_(WRONG_VERSION|PACKET_LENGTH)/.test(code)) return 'that port does not speak TLS';
  if (/SELF_SIGNED|^UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code))
    return `its certificate is not trusted (${messageOf(error)}). Add ?cacertfile=FILE to the URL`;
  if (/CERT_/.test(code)) return `its certificate is not valid: ${messageOf(error)}`;
  return /^ERR_OSSL_/.test(code) ? `its certfile or keyfile cannot be used: ${messageOf(error)}` : undefined;
}
