import { ConfigError } from '../core/errors.ts';

/** All the ways in which brokers differ. Each says what a broker that has it does. */
export const CAPABILITIES = {
  delay: 'delay a message',
  selectors: 'read by a selector',
  exchanges: 'use an existing exchange',
  browse: 'browse a queue',
  absence: 'tell a queue that is absent from one that is empty',
  counts: 'count exactly the messages that wait',
  prefetch: 'hand a replica exactly as many messages as its concurrency',
  handBack: "return a killed replica's messages at once",
} as const;

export type Capability = keyof typeof CAPABILITIES;

/** What a broker cannot do, each with the reason. */
export type Lacks = Readonly<Partial<Record<Capability, string>>>;

export const NO_SELECTORS = { selectors: 'only ActiveMQ has selectors' } satisfies Lacks;
export const NO_EXCHANGES = { exchanges: 'only RabbitMQ has exchanges' } satisfies Lacks;

/** `who` opens the error's message. */
export function requireCapability({ lacks }: { lacks: Lacks }, capability: Capability, who: string): void {
  const reason = lacks[capability];
  if (reason)
    throw new ConfigError(`${who} needs a broker that can ${CAPABILITIES[capability]}, but ${reason}`);
}
