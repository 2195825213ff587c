import { type QueueSpec, SUSPECT_SUFFIX } from '../../brokers/broker.ts';
import { ConfigError } from '../../core/errors.ts';

/** AMQP allows 255 bytes; the rest is for the suffixes. */
const LONGEST_NAME = 220;

export function queueName(prefix: string, name: string): string {
  const full = prefix + name;
  if (name && Buffer.byteLength(full) <= LONGEST_NAME && !/\p{Cc}|^amq\./u.test(full)) return full;
  throw new ConfigError(
    `${JSON.stringify(full)} cannot name a queue or topic. Use 1 to ${LONGEST_NAME} bytes, with no control characters and no 'amq.' at the start`,
  );
}

/** Keeps what cannot be processed. */
export const deadQueueOf = (name: string): QueueSpec => ({ name: `${name}.dead`, type: 'quorum' });

/** Holds a message that may be killing its process, while it is tried alone. Readers share it as they do the queue. */
export const suspectQueueOf = ({ name, selector }: QueueSpec): QueueSpec => ({
  name: name + SUSPECT_SUFFIX,
  type: 'quorum',
  selector,
});

/** Holds one step's messages: the parts of a split that are retried, or those that wait out a delay. */
export const sideQueueOf = (prefix: string, stage: string, step: string): QueueSpec => ({
  name: queueName(prefix, `${stage}.${step}`),
  type: 'quorum',
});
