import { z } from 'zod';
import type { Callback } from '../../core/context.ts';
import { booleanOption, callbackOption, durationOption, numberOption } from '../../core/options.ts';

const globs = z.union([z.string().min(1), z.array(z.string().min(1)).readonly()]);

export const sourceOptions = z.object({
  /** A glob for the names to take, or a list, in any case. One with a slash is for the path. */
  include: globs.default('*'),
  /** A glob for the files, and the subfolders, to leave alone. */
  exclude: globs.optional(),
  /** Reads subfolders too. A file's name is then its path, which it keeps when it is moved. */
  recursive: booleanOption().default(false),
  /** Which file is taken first: by `name`, `modified` or `size`. `-name` and so on reverse it. `2` sorts before `10`. */
  order: z.enum(['name', '-name', 'modified', '-modified', 'size', '-size']).default('name'),
  /** A file is taken only once this marker is beside it, as in `${file:name}.done`, or `ready` for all. */
  doneFile: z.string().min(1).optional(),
  /** What becomes of a finished file: `move`, `delete` or `leave`. */
  after: z.enum(['move', 'delete', 'leave']).default('move'),
  /** For how long a file that was left is remembered after it was last seen. */
  remember: durationOption(1000).default(30 * 86_400_000),
  /** Makes one message of all the files that one look finds. They succeed or fail together. */
  batch: booleanOption().default(false),
  /** The most files in a batch. */
  maxFiles: numberOption(1, 10_000).default(1000),
  /** Where a finished file goes, from the folder that is read. It must be on the same file system. */
  move: z.string().min(1).default('done'),
  /** Where a failed file goes, with its reason in `NAME.error.txt`. */
  moveFailed: z.string().min(1).default('failed'),
  /** The time between looks at the folder. */
  poll: durationOption().default(500),
  /** How long a file must stay unchanged before it is taken. */
  settle: durationOption(0).default(1000),
  /** How long a replica may show no sign of life before another takes its files over. */
  lease: durationOption(100).default(10_000),
  /** How long one run of the route may take. Then its signal is aborted, and the attempt has failed. */
  timeout: durationOption().default(3_600_000),
  /** How many files, or batches, one replica works on at once. With 1 they keep their order, but for retries. */
  concurrency: numberOption(1, 1000).default(4),
});

export const targetOptions = z.object({
  /**
   * A path inside the folder, as an expression or a callback. The default is the name of the file that was read,
   * or else the message's id. A path that leaves the folder, also by a link, is rejected.
   */
  name: z.union([z.string().min(1), callbackOption<Callback<unknown, unknown>>()]).optional(),
  /** `number` keeps both files, as `a.zip` and `a-2.zip`. Or `overwrite`, `append`, or `fail`, which rejects the message. */
  ifExists: z.enum(['number', 'overwrite', 'append', 'fail']).default('number'),
  /** How long a replica may show no sign of life while it appends, before another takes over. */
  lease: durationOption(100).default(10_000),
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
