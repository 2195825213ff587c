import type { Redis, RedisOptions } from 'ioredis';
import { ConfigError, messageOf } from '../../core/errors.ts';
import { connectServer, type Lost } from './server.ts';
import type { RedisUrl } from './url.ts';

const SENTINEL_TIMEOUT = 2000;
/** The client's one error for a Sentinel that gave no primary, whatever the reason. */
const NO_PRIMARY = /^All sentinels are unreachable.* Last error: (.*)/s;

/** Asks the Sentinel for the primary. The connection ends as soon as any of the Sentinels announces another. */
export async function connectPrimary(url: RedisUrl, options: RedisOptions, lost: Lost): Promise<Redis> {
  const { address, sentinel, access } = url;
  const asking: RedisOptions = {
    ...sentinel,
    sentinels: [{ ...address }],
    sentinelRetryStrategy: () => null,
    sentinelReconnectStrategy: () => SENTINEL_TIMEOUT,
    sentinelCommandTimeout: SENTINEL_TIMEOUT,
    failoverDetector: true,
    ...(access.tls && { enableTLSForSentinelMode: true, sentinelTLS: access.tls }),
  };
  try {
    return await connectServer({ ...options, ...asking }, lost);
  } catch (cause) {
    const [, reason] = NO_PRIMARY.exec(messageOf(cause)) ?? [];
    if (!reason) throw cause;
    if (reason.includes('No such master'))
      throw new ConfigError(`its Sentinel watches no primary named '${sentinel?.name ?? ''}'`);
    if (!/NOAUTH|WRONGPASS/.test(reason)) throw new Error(reason, { cause });
    throw new ConfigError(
      'its Sentinel has a login of its own: give the right ?sentinelPassword= in the URL',
    );
  }
}
