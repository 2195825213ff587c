import { ConfigError } from '../core/errors.ts';

const LONGEST = 10_000;
const SHOWN = 200;

/** A mistake in an expression. `at` counts from 0, and is shown from 1. */
export function mistake(source: string, at: number, problem: string): ConfigError {
  const shown = source.length > SHOWN ? `${source.slice(0, SHOWN)}...` : source;
  return new ConfigError(`At position ${at + 1} of "${shown}": ${problem}`);
}

/** Reads an expression from left to right, never going back. */
export class Scanner {
  at = 0;

  constructor(readonly source: string) {
    if (source.length > LONGEST) this.fail(`An expression may have ${LONGEST} characters at most`, LONGEST);
  }

  get done(): boolean {
    return this.at >= this.source.length;
  }

  /** Moves past a match of the sticky pattern, if there is one here. */
  take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.source) ?? undefined;
    if (match) this.at = pattern.lastIndex;
    return match;
  }

  /** Moves past the text, if it is here. */
  skip(text: string): boolean {
    const found = this.source.startsWith(text, this.at);
    if (found) this.at += text.length;
    return found;
  }

  skipSpace(): void {
    this.take(/\s*/y);
  }

  fail(problem: string, at = this.at): never {
    throw mistake(this.source, at, problem);
  }
}
