import { ConfigError } from './errors.ts';

/** `{{key}}`, `{{key:default}}`, `{{env:NAME}}` or `{{env:NAME:default}}`. */
export type Placeholder = `${string}{{${string}}}${string}`;

export const PLACEHOLDER = /\{\{(env:)?([^{}:]+)(?::([^{}]*))?\}\}/g;

type Values = Readonly<Record<string, string | undefined>>;

export interface SettingsSources {
  readonly fleet: string;
  /** From `--set`. */
  readonly overrides?: Values;
  readonly env?: Values;
  /** The profile's file, then the base file. */
  readonly files?: readonly Values[];
  /** Replaces the advice about flags and variables, where there are none. */
  readonly howToSet?: string;
}

const valueIn = (values: Values | undefined, key: string): string | undefined =>
  values && Object.hasOwn(values, key) ? values[key] : undefined;

/** A fleet's settings. A flag beats the environment, which beats the profile file, which beats the base file. */
export class Settings {
  // A true private field, so that logging the settings shows none of them.
  readonly #sources: SettingsSources;

  constructor(sources: SettingsSources) {
    this.#sources = sources;
  }

  /** Throws, saying how to set it, if the setting has no value and no fallback. */
  get(key: string, fallback?: string): string {
    const value = this.find(key) ?? fallback;
    if (value !== undefined) return value;
    const advice = this.#sources.howToSet ?? `Pass --set ${key}=VALUE or set ${this.envName(key)}`;
    throw new ConfigError(`The setting '${key}' has no value. ${advice}`);
  }

  find(key: string): string | undefined {
    const { overrides, env, files = [] } = this.#sources;
    return (
      valueIn(overrides, key) ??
      valueIn(env, this.envName(key)) ??
      files.map((file) => valueIn(file, key)).find((value) => value !== undefined)
    );
  }

  /** Fills each placeholder once. A value stays text: placeholders inside it are not filled. */
  fill(text: string): string {
    return text.replace(
      PLACEHOLDER,
      (_, env: string | undefined, key: string, fallback: string | undefined) => {
        if (!env) return this.get(key.trim(), fallback);
        const value = valueIn(this.#sources.env, key) ?? fallback;
        if (value === undefined) throw new ConfigError(`The environment variable ${key} is not set`);
        return value;
      },
    );
  }

  /** The environment variable that holds a setting. */
  envName(key: string): string {
    return `${this.#sources.fleet}_${key}`.replace(/[^a-z0-9]/gi, '_').toUpperCase();
  }
}
