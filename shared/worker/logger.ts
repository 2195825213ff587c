import { pino } from 'pino';
import type { Logger } from '../core/context.ts';
import { codeOf, messageOf, redact } from '../core/errors.ts';
import { printable } from '../core/values.ts';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;

export type LogLevel = (typeof LOG_LEVELS)[number];

/** pino's default would also log an error's other fields, which often hold a request with its credentials. */
const describeError = (error: unknown): object => ({ message: messageOf(error), code: codeOf(error) });

/** JSON lines, with no credentials in URLs. */
export function jsonLogger(level: LogLevel, destination: { write(line: string): unknown }): Logger {
  return pino(
    {
      level,
      base: { pid: process.pid },
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: describeError, error: describeError },
    },
    { write: (line) => void destination.write(redact(line)) },
  );
}

/** Logs to stderr: readable on a terminal, and JSON otherwise. Lines are written at once, so a crash loses none. */
export async function stderrLogger(level: LogLevel): Promise<Logger> {
  if (!process.stderr.isTTY) return jsonLogger(level, pino.destination({ dest: 2, sync: true }));
  const { build } = await import('pino-pretty');
  const readable = build({
    destination: 2,
    sync: true,
    singleLine: true,
    ignore: 'pid,stage,stack',
    translateTime: 'SYS:HH:MM:ss',
    messageFormat: ({ stage, pid, msg, stack }) => {
      const who = typeof stage === 'string' ? `[${stage} ${String(pid)}] ` : '';
      const frames = typeof stack === 'string' ? [...stack.split('\n'), '   '] : [];
      return [who + String(msg), ...frames].map(printable).join('\n');
    },
  });
  return jsonLogger(level, readable);
}
