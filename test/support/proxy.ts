import { onTestFinished } from 'vitest';
import { openProxy } from './servers/proxy.ts';

/** A proxy that is closed after the test. */
export async function startProxy(serverUrl: string) {
  const proxy = await openProxy(serverUrl);
  onTestFinished(() => proxy.close());
  return proxy;
}
