import { z } from 'zod';
import type { Callback } from '../../core/context.ts';
import { callbackOption, durationOption, numberOption } from '../../core/options.ts';

export const sourceOptions = z.object({
  /** A glob for the names to take, in any case. Names that start with a dot are never taken. */
  include: z.string().min(1).default('*'),
  /** Where a finished file goes, from the folder that is read. It must be on the same file system. */
  move: z.string().min(1).default('done'),
  /** Where a failed file goes, with its reason beside it. */
  moveFailed: z.string().min(1).default('failed'),
  /** The time between looks at the folder. */
  poll: durationOption().default(500),
  /** How long a file must stay unchanged before it is taken. */
  settle: durationOption(0).default(1000),
  /** How long a replica may show no sign of life before another takes its files over. */
  lease: durationOption(100).default(10_000),
  /** How long one run of the route may take. Then its signal is aborted, and the attempt has failed. */
  timeout: durationOption().default(3_600_000),
  /** How many files one replica works on at once. */
  concurrency: numberOption(1, 1000).default(4),
});

export const targetOptions = z.object({
  name: z.union([z.string().min(1), callbackOption<Callback<unknown, unknown>>()]).optional(),
  /** `number` keeps both files, as `a.zip` and `a-2.zip`. */
  ifExists: z.enum(['number', 'overwrite']).default('number'),
  /** For how long a repeat of a message is recognised, and writes no second file. */
  remember: durationOption().default(86_400_000),
});

export type FileSourceOptions = z.input<typeof sourceOptions>;
export type FileSourceSettings = z.output<typeof sourceOptions>;
export type FileTargetSettings = z.output<typeof targetOptions>;

export interface FileTargetOptions<Body = unknown> extends Omit<z.input<typeof targetOptions>, 'name'> {
  /** A path inside the folder, which may be an expression. The default is the name of the file that was read, or else the message's id. */
  readonly name?: string | Callback<Body, string>;
}
