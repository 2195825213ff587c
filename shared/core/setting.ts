import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ConfigError } from './errors.ts';
import { isSchema } from './schema.ts';
import type { Setting } from './settings.ts';

export interface SettingOptions<Schema, Optional> {
  /** One line, for `--help`. */
  readonly help: string;
  /** Any Standard Schema that takes text, such as `z.coerce.number()`. */
  readonly schema?: Schema;
  readonly default?: string | number | boolean;
  /** Only a stage that has its placeholder needs it. */
  readonly optional?: Optional;
  /** Masks it in logs, errors and dead letters, and lets `KEY.file` name a file that holds it. */
  readonly secret?: boolean;
}

/** Declares a setting, for a fleet's `settings`. It gets a flag, and is checked before any stage starts. */
export function setting<
  Schema extends StandardSchemaV1 = StandardSchemaV1<string>,
  const Optional extends boolean = false,
>(
  key: string,
  options: SettingOptions<Schema, Optional>,
): Setting<StandardSchemaV1.InferOutput<Schema> | (Optional extends true ? undefined : never)> {
  if (!/^[a-z][\w.-]*$/i.test(key))
    throw new ConfigError(
      `${JSON.stringify(key)} cannot name a setting. Use letters, digits, '-', '_' and '.'`,
    );
  if (options.schema !== undefined && !isSchema(options.schema))
    throw new ConfigError(`The setting '${key}' takes a Standard Schema, such as one from zod`);
  return Object.freeze({ ...options, key, default: options.default?.toString() });
}
