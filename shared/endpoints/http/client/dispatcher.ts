import { Agent, type Dispatcher, ProxyAgent } from 'undici';
import type { Share, Sharing } from '../../../core/sharing.ts';
import { tlsOf } from '../tls.ts';
import { parseUrl } from '../url.ts';
import type { TransportSettings } from './options.ts';

/** Keeps connections alive. A proxy is used only where it is stated, whatever the environment says. */
export function shareDispatcher(settings: TransportSettings, sharing: Sharing): Share<Dispatcher> {
  const { proxy, ca, cert, key, passphrase, connections } = settings;
  const make = (): Dispatcher => {
    const tls = tlsOf(settings);
    if (!proxy) return new Agent({ connections, connect: tls });
    const { href: uri } = parseUrl(proxy, "The option 'proxy'");
    return new ProxyAgent({
      uri,
      connections,
      requestTls: tls,
      proxyTls: { ca: tls.ca },
      proxyTunnel: false,
    });
  };
  return sharing.take(['http', proxy, ca, cert, key, passphrase, connections], make, (agent) =>
    agent.destroy(),
  );
}
