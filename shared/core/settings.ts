import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ConfigError } from './errors.ts';
import { maskOf } from './mask.ts';
import { isPending } from './maybe-async.ts';
import { describeIssues } from './schema.ts';

/** `{{key}}`, `{{key:default}}`, `{{env:NAME}}` or `{{env:NAME:default}}`. */
export type Placeholder = `${string}{{${string}}}${string}`;

export const PLACEHOLDER = /\{\{(env:)?([^{}:]+)(?::([^{}]*))?\}\}/g;

export type Values = Readonly<Record<string, string | undefined>>;

/** A setting that a fleet declares. Make one with `setting`. */
export interface Setting<Value = unknown> {
  readonly key: string;
  readonly help: string;
  /** Checks the text, and may turn it into another type. */
  readonly schema?: StandardSchemaV1 | undefined;
  readonly default?: string | undefined;
  /** Only a stage that has its placeholder needs it. */
  readonly optional?: boolean | undefined;
  /** It is masked in logs, errors and dead letters, and can be read from the file that `KEY.file` names. */
  readonly secret?: boolean | undefined;
  /** Never present: it only carries the type. */
  readonly types?: { value: Value };
}

export interface SettingsSources {
  readonly fleet: string;
  readonly declared?: readonly Setting[];
  /** From `--set`, and from the flags of declared settings. */
  readonly overrides?: Values | undefined;
  readonly env?: Values | undefined;
  /** The profile's files, then the base files. */
  readonly files?: readonly Values[];
  /** Gives a secret from its file. It throws if it cannot. */
  readonly readSecret?: (path: string) => string;
  /** Replaces the advice about flags and variables, where there are none. */
  readonly howToSet?: string | undefined;
}

const valueIn = (values: Values | undefined, key: string): string | undefined =>
  values && Object.hasOwn(values, key) ? values[key] : undefined;

/** A fleet's settings. A flag beats the environment, which beats the profile's files, which beat the base files. */
export class Settings {
  // True private fields, so that logging the settings shows none of them.
  readonly #sources: SettingsSources;
  readonly #checked = new Map<Setting, unknown>();
  readonly #fromFiles = new Map<string, string | undefined>();
  #mask: ((text: string) => string) | undefined;

  /** @internal */
  constructor(sources: SettingsSources) {
    this.#sources = sources;
  }

  /** A declared setting's value, as its schema gives it. */
  get<Value>(setting: Setting<Value>): Value;
  /** Throws, saying how to set it, if the setting has no value and no fallback. */
  get(key: string, fallback?: string): string;
  get(key: string | Setting, fallback?: string): unknown {
    if (typeof key !== 'string') {
      if (!this.#checked.has(key)) this.#checked.set(key, this.check(key));
      return this.#checked.get(key);
    }
    const value = this.find(key) ?? fallback;
    if (value !== undefined) return value;
    const advice = this.declarationOf(key)?.secret
      ? `Set ${this.envName(key)}, or name a file that holds it in ${this.envName(`${key}.file`)}`
      : `Pass --set ${key}=VALUE or set ${this.envName(key)}`;
    throw new ConfigError(`The setting '${key}' has no value. ${this.#sources.howToSet ?? advice}`);
  }

  /** The text of a setting, or undefined if it has none. */
  find(key: string): string | undefined {
    const { overrides, env, files = [] } = this.#sources;
    const declared = this.declarationOf(key);
    const inFile = (file: Values) => (name: string) => valueIn(file, name) ?? this.variableIn(file, name);
    const layers = [
      (name: string) => valueIn(overrides, name),
      (name: string) => this.variableIn(env, name),
      ...files.map(inFile),
    ];
    for (const layer of layers) {
      // An empty secret is what an unset variable leaves in a script or a Compose file.
      const value = declared?.secret ? layer(key) || this.secretIn(key, layer(`${key}.file`)) : layer(key);
      if (value !== undefined) return value;
    }
    return declared?.default;
  }

  /** Fills each placeholder once. A value stays text: placeholders inside it are not filled. */
  fill(text: string, escape: (value: string, at: number) => string = (value) => value): string {
    return text.replace(
      PLACEHOLDER,
      (_, env: string | undefined, key: string, fallback: string | undefined, at: number) => {
        const value = env ? (valueIn(this.#sources.env, key) ?? fallback) : this.get(key.trim(), fallback);
        if (value === undefined) throw new ConfigError(`The environment variable ${key} is not set`);
        return escape(value, at);
      },
    );
  }

  /** @internal The environment variable that holds a setting. */
  envName(key: string): string {
    return `${this.#sources.fleet}_${key}`.replace(/[^a-z0-9]/gi, '_').toUpperCase();
  }

  /** The text with every secret setting hidden, also where it has been escaped for JSON or a URL. */
  mask(text: string): string {
    const { declared = [] } = this.#sources;
    this.#mask ??= maskOf(declared.flatMap(({ key, secret }) => (secret && this.readable(key)) || []));
    return this.#mask(text);
  }

  /** @internal Keys that have been given, and differ from a declared one only in case or punctuation. */
  misspelt(): { given: string; meant: string }[] {
    const { overrides = {}, files = [], declared = [] } = this.#sources;
    const letters = (key: string): string => key.replace(/[^a-z0-9]/gi, '').toLowerCase();
    return [overrides, ...files]
      .flatMap((values) => Object.keys(values))
      .filter((given) => !this.declarationOf(given))
      .flatMap((given) =>
        declared
          .filter(({ key }) => letters(key) === letters(given))
          .map(({ key }) => ({ given, meant: key })),
      );
  }

  private readable(key: string): string | undefined {
    try {
      return this.find(key);
    } catch {
      // Its file cannot be read, so nothing can show it.
      return undefined;
    }
  }

  /** `batchSize` is found as BATCHSIZE, and as BATCH_SIZE. */
  private variableIn(values: Values | undefined, key: string): string | undefined {
    return (
      valueIn(values, this.envName(key)) ??
      valueIn(values, this.envName(key.replace(/([a-z0-9])([A-Z])/g, '$1_$2')))
    );
  }

  private declarationOf(key: string): Setting | undefined {
    return this.#sources.declared?.find((setting) => setting.key === key);
  }

  private secretIn(key: string, path: string | undefined): string | undefined {
    if (!path) return undefined;
    if (!this.#fromFiles.has(key)) this.#fromFiles.set(key, this.#sources.readSecret?.(path));
    return this.#fromFiles.get(key);
  }

  private check({ key, schema, optional, default: fallback }: Setting): unknown {
    const text = optional ? (this.find(key) ?? fallback) : this.get(key, fallback);
    if (text === undefined || !schema) return text;
    const result = schema['~standard'].validate(text);
    if (isPending(result))
      throw new ConfigError(`The schema of the setting '${key}' must not be asynchronous`);
    if (!result.issues) return result.value;
    throw new ConfigError(
      this.mask(
        `The setting '${key}' is wrong: ${describeIssues(result.issues)}. It is ${JSON.stringify(text)}`,
      ),
    );
  }
}
