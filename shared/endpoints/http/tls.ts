import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { ConfigError, messageOf } from '../../core/errors.ts';

function pem(option: string, given: string | undefined): string | undefined {
  if (!given || given.includes('-----BEGIN')) return given || undefined;
  try {
    return readFileSync(given, 'utf8');
  } catch (cause) {
    throw new ConfigError(`The option '${option}' cannot be read: ${messageOf(cause)}`, { cause });
  }
}

/** Checked now, since a mistake would otherwise show only as a failed handshake. */
export function tlsOf(given: Partial<Record<'ca' | 'cert' | 'key' | 'passphrase', string>>) {
  const [ca, cert, key] = (['ca', 'cert', 'key'] as const).map((option) => pem(option, given[option]));
  if (!cert !== !key) throw new ConfigError("The options 'cert' and 'key' go together");
  if (ca?.includes('-----BEGIN CERTIFICATE') === false)
    throw new ConfigError("The option 'ca' holds no certificate in PEM");
  const tls = { ca, cert, key, passphrase: given.passphrase };
  try {
    createSecureContext(tls);
  } catch (cause) {
    throw new ConfigError(`The options 'cert' and 'key' cannot be used: ${messageOf(cause)}`, { cause });
  }
  return tls;
}
