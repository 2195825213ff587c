import type { StompSession } from './dial.ts';
import type { Inbox } from './inbox.ts';
import { toJavaText } from './java-text.ts';
import { readOptions } from './url.ts';

/** What a broker does not announce, and a version number would not settle. */
export interface Traits {
  readonly hasScheduler: boolean;
  /** Text must be sent in Java's own UTF-8, for JMS clients to read it. */
  readonly javaText: boolean;
}

const SAMPLE = toJavaText(Buffer.from('🐑'));

/**
 * Sends a delayed message and a plain one to the connection's own inbox. With no scheduler, Classic ignores a delay and
 * says nothing, so the delayed one comes first. And a broker that translates text does not leave Java's bytes whole.
 */
export async function findTraits(
  { dialect, url }: StompSession,
  inbox: Inbox,
  deadline: number,
): Promise<Traits> {
  if (dialect.name === 'artemis') return { hasScheduler: true, javaText: false };
  const here = dialect.replyAt(inbox.address);
  const { headers, body } = await inbox.ask(
    [{ ...here, AMQ_SCHEDULED_DELAY: 1, delayed: true }, here],
    deadline,
    SAMPLE,
  );
  return {
    hasScheduler: !headers.delayed || 'scheduledJobId' in headers,
    javaText: body.equals(SAMPLE) && readOptions(url).text === 'auto',
  };
}
