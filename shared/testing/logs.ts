import type { Logger } from '../core/context.ts';
import { plural } from '../core/values.ts';
import { jsonLogger } from '../worker/logger.ts';
import { equal } from './message-test.ts';
import { show, sideBySide } from './report.ts';

export type LogLine = Record<string, unknown>;

/** Text that the line must have, or fields that it must equal. Its text is the field `msg`. */
export type LogPattern =
  | string
  | RegExp
  | {
      readonly msg?: string | RegExp;
      readonly level?: 'debug' | 'info' | 'warn' | 'error';
      readonly [field: string]: unknown;
    };

export function capturingLogger(lines: LogLine[]): Logger {
  return jsonLogger('debug', { write: (line) => lines.push(JSON.parse(line) as LogLine) });
}

function fits(pattern: LogPattern, line: LogLine): boolean {
  const fields = typeof pattern === 'string' || pattern instanceof RegExp ? { msg: pattern } : pattern;
  return Object.entries(fields).every(([name, wanted]) => {
    if (wanted instanceof RegExp) return name in line && String(line[name]).search(wanted) >= 0;
    return name === 'msg' ? String(line.msg).includes(String(wanted)) : equal(wanted, line[name]);
  });
}

/** Says what is wrong, if anything is. With no `count`, one line or more must match. */
export function checkLog(
  lines: readonly LogLine[],
  pattern: LogPattern,
  count: number | undefined,
): string[] {
  const found = lines.filter((line) => fits(pattern, line));
  if (count === undefined ? found.length > 0 : found.length === count) return [];
  const tooMany = found.length > (count ?? Infinity);
  const rows = (tooMany ? found : lines).map((line, at) => ({
    expected: at === 0 ? show(pattern) : '',
    received: `${String(line.level)}: ${String(line.msg)}`,
    place: [line.stage, line.step].filter(Boolean).map(String).join(', step '),
    wrong: tooMany && at >= (count ?? 0),
  }));
  const wanted = count === undefined ? 'a line' : plural(count, 'line');
  return [
    `The log: expected ${wanted} with ${show(pattern)}, but found ${found.length}${sideBySide(rows, 'logged by')}`,
  ];
}
