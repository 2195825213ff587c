import { z } from 'zod';
import { durationOption, numberOption } from './options.ts';

/** Kubernetes waits 30 seconds by default. This leaves time to hand work back and close. */
export const DEFAULT_DRAIN_TIMEOUT = 23_000;

const quantity = (pattern: RegExp, example: string) =>
  z
    .string()
    .or(z.number().transform(String))
    .pipe(z.string().regex(pattern, `must be a quantity such as ${example}`));

export const deployOptions = z.object({
  /** With 0, the stage runs only while it has work. */
  minReplicas: numberOption(0, 1000).default(1),
  /** The default is 10, or `minReplicas` for a stage that reads no queue or keeps its order. */
  maxReplicas: numberOption(1, 1000).optional(),
  /** How many messages, waiting or running, call for one replica. The default is the source's concurrency. */
  backlog: numberOption(1).optional(),
  /** What a replica asks for. It may use more. */
  cpu: quantity(/^([1-9]\d*m|\d+(\.\d{1,3})?)$/, '250m or 2').default('250m'),
  /** What a replica asks for, and its limit. */
  memory: quantity(/^\d+(\.\d+)?[MG]i?$/, '512Mi or 2Gi').default('512Mi'),
  /** How long a stop waits for running work. */
  drainTimeout: durationOption().default(DEFAULT_DRAIN_TIMEOUT),
});

export type DeployOptions = z.input<typeof deployOptions>;
