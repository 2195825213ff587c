// Options that a message may have a part in: each is a callback, an expression, or sometimes a plain value.
import type { z } from 'zod';
import { ConfigError, invalid } from '../core/errors.ts';
import type { Settings } from '../core/settings.ts';
import type { AnyCallback, Computed } from '../core/steps.ts';
import { asKey, kindOf } from '../core/values.ts';
import { predicate } from '../expressions/predicate.ts';
import { strictTemplate, template } from '../expressions/template.ts';

export const valueFrom = (computed: Computed, settings: Settings): AnyCallback =>
  typeof computed === 'string' ? template(computed, settings) : computed;

export const testFrom = (test: Computed, settings: Settings): AnyCallback =>
  typeof test === 'string' ? predicate(test, settings) : test;

/** Its value may differ from one message to the next. */
export const isComputed = (given: unknown): given is Computed =>
  typeof given === 'function' || (typeof given === 'string' && given.includes('${'));

/** `plain` checks a value that is the same for all messages. Without it there can be none. */
export function computedOption(
  given: unknown,
  where: string,
  settings: Settings,
  plain?: z.ZodType,
): AnyCallback | undefined {
  if (given === undefined) return undefined;
  if (isComputed(given)) return typeof given === 'string' ? strictTemplate(given, settings) : given;
  if (!plain) throw new ConfigError(`${where} must be a function, or an expression such as '\${body.id}'`);
  const { data, error } = plain.safeParse(typeof given === 'string' ? settings.fill(given) : given);
  if (error)
    throw new ConfigError(`${where} ${error.issues[0]?.message ?? ''}, or a function or an expression`);
  return () => data;
}

export function testOption(given: unknown, where: string, settings: Settings): AnyCallback | undefined {
  if (given === undefined) return undefined;
  if (typeof given === 'function' || typeof given === 'string') return testFrom(given as Computed, settings);
  throw new ConfigError(`${where} must be a function or an expression`);
}

/** `whose` completes "A ... key". It rejects a value that has no one spelling as text. */
export function requireKey(value: unknown, whose: string, option: string): string {
  const key = asKey(value);
  if (key !== undefined) return key;
  const found = value === '' ? 'empty text' : kindOf(value);
  throw invalid(`A ${whose} key must be text, a number or a boolean, but '${option}' gave ${found}`);
}

export function wholeNumberOf(value: unknown): number | undefined {
  const text = asKey(value);
  return text !== undefined && /^-?\d+$/.test(text) && Number.isSafeInteger(Number(text))
    ? Number(text)
    : undefined;
}

/** A callback, an expression, or a value that is the same for every message. */
export const givenValue = (value: unknown, settings: Settings): AnyCallback =>
  typeof value === 'function' || typeof value === 'string'
    ? valueFrom(value as Computed, settings)
    : () => value;
