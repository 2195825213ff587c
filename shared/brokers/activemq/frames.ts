import type { IncomingFrame } from 'stompit';

export type FrameHeaders = Record<string, string | number | boolean | undefined>;

export interface Frame {
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly body: Buffer;
}

const ESCAPES: Record<string, string> = {
  '\\': '\\\\',
  '\r': '\\r',
  '\n': '\\n',
  ':': '\\c',
  '\0': '\ufffd',
};
const SPECIAL = /[\\\r\n:\0]/g;

const escaped = (text: string): string => text.replace(SPECIAL, (character) => ESCAPES[character] ?? '');

/** Header lines as STOMP 1.2 writes them. No name or value can end a line or a frame. */
export function headerLines(headers: FrameHeaders): string {
  let lines = '';
  for (const name in headers) {
    const value = headers[name];
    if (value !== undefined) lines += `${escaped(name)}:${escaped(String(value))}\n`;
  }
  return lines;
}

/** stompit reads no further until a frame's body has been read. */
export function whenRead(use: (frame: Frame) => void): (frame: IncomingFrame) => void {
  return (frame) => {
    const chunks: Buffer[] = [];
    frame.on('data', (chunk: Buffer) => chunks.push(chunk));
    frame.on('end', () => use({ headers: frame.headers, body: Buffer.concat(chunks) }));
  };
}
