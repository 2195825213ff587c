import { importPeer } from '../../core/peers.ts';
import type { Settings } from '../../core/settings.ts';
import type { Spans } from './spans.ts';

/** Where an OpenTelemetry SDK registers itself, whichever copy of the API it uses. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

/** Undefined unless the process has an SDK for traces. With none, no message is slowed. */
export async function findSpans(settings: Settings): Promise<Spans | undefined> {
  if (!(globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace) return undefined;
  const { Spans } = await importPeer('@opentelemetry/api', 'Tracing', () => import('./spans.ts'));
  return new Spans(settings);
}
