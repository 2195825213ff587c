import type { Dialer, LinkOptions } from '../../core/link.ts';
import { StompConnection } from './connection.ts';
import { type Dialect, dialectOf } from './dialects.ts';
import { BrokerError } from './errors.ts';

export interface StompSession {
  readonly connection: StompConnection;
  readonly dialect: Dialect;
  readonly url: URL;
}

/** Connects to ActiveMQ, and lets `prepare` add to the session. */
export function stompDialer<Extra>(
  { callTimeout = 10_000 }: Pick<LinkOptions, 'callTimeout'>,
  prepare: (session: StompSession, deadline: number) => Extra | Promise<Extra>,
): Dialer<StompSession & Extra> {
  return {
    server: 'ActiveMQ',
    protocols: ['stomp:', 'stomp+ssl:', 'stomps:'],
    hint: 'Use its STOMP port, usually 61613, and not the tcp:// one of JMS clients',

    async connect(url, lost) {
      const connection = await StompConnection.open(url);
      connection.onEnd(lost);
      const session = { connection, url, dialect: dialectOf(connection.server) };
      try {
        return { ...session, ...(await prepare(session, Date.now() + callTimeout)) };
      } catch (error) {
        await connection.close();
        throw error;
      }
    },

    disconnect: ({ connection }) => connection.close(),

    explainRefusal(error) {
      if (!(error instanceof BrokerError)) return undefined;
      const text = error.message;
      if (/password is invalid|Unable to validate user|Security Error/i.test(text))
        return 'the user name or password is wrong';
      return error.forbidden ? text : undefined;
    },
  };
}
