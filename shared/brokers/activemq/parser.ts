// Repairs to the parser of stompit 1.0.0. They reach into it, which is why that version is pinned.
import type { Client } from 'stompit';
import { ESCAPE_PREFIX } from '../../core/headers.ts';

/** The headers that say which message a frame holds, as they stood on the wire. */
export type Identity = Partial<Record<'ack' | 'subscription' | 'message-id' | 'destination', string>>;

const IDENTITY = /^(ack|subscription|message-id|destination):/;

/**
 * `unreadable` is called for a message that Classic cannot frame, such as JMS text with a false `content-length`.
 * Nothing more can be read then.
 */
export function mendParser(client: Client, unreadable: (message: Identity) => void): void {
  const parser = client._incoming;
  const readLine = parser._parseLine.bind(parser);
  let latest: Identity = {};

  // It would decode each network packet by itself, which spoils a character that lies across two.
  parser._lineStringEncoding = 'latin1';
  parser._parseLine = () => {
    const bytes = readLine();
    if (!bytes) return bytes;
    if (parser._parse.name === '_parseCommandLine') {
      if (/^(MESSAGE|RECEIPT|ERROR)$/.test(bytes)) latest = {};
      return bytes.replaceAll('\\', '');
    }
    const name = IDENTITY.exec(bytes)?.[1] as keyof Identity | undefined;
    if (name) latest[name] ??= bytes.slice(name.length + 1);
    return mendHeader(bytes);
  };

  parser.removeAllListeners('error').on('error', (error: Error) => {
    if (error.message === 'unexpected end of stream' || latest.ack === undefined) client.destroy(error);
    else unreadable(latest);
  });
}

function mendHeader(bytes: string): string {
  let line = /[\x80-\xff]/.test(bytes) ? Buffer.from(bytes, 'latin1').toString() : bytes;
  // Classic does not escape names, and an unknown escape is an error.
  if (line.includes('\\')) line = line.replace(/\\[\\rnc]|\\/g, (found) => (found === '\\' ? '\\\\' : found));
  // Headers are kept in a plain object, where these two names throw or vanish.
  return /^(hasOwnProperty|__proto__):/.test(line) ? ESCAPE_PREFIX + line : line;
}
