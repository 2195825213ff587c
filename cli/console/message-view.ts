import { asBuffer, printable } from '../../shared/core/values.ts';
import type { Seen } from '../../shared/operations/browse.ts';
import { toDisplay, toJsonLine } from '../support/output.ts';
import { clip } from '../support/table.ts';
import type { MessageView } from './protocol.ts';

const [LONGEST_BODY, LONGEST_HEADER, MOST_BYTES] = [50_000, 2000, 2048];

export function viewOf({ id, headers, body, wire }: Seen): MessageView {
  // Broken JSON comes as its text, and is shown and edited as that. A JSON string comes without its quotes.
  const sent = wire && asBuffer(wire.body).toString();
  const isQuoted = sent?.trimStart().startsWith('"') && sent !== body;
  const kind = body instanceof Uint8Array ? 'bytes' : typeof body === 'string' && !isQuoted ? 'text' : 'json';
  const text =
    body instanceof Uint8Array
      ? hexOf(body)
      : kind === 'text'
        ? (body as string)
        : JSON.stringify(JSON.parse(toJsonLine(body)), null, 2);
  const shown = text
    .split(/(\r?\n|\t)/)
    .map((piece, at) => (at % 2 ? piece : printable(piece)))
    .join('');
  const clipped = shown.length > LONGEST_BODY || (body instanceof Uint8Array && body.length > MOST_BYTES);
  return {
    id,
    headers: Object.entries(headers).map(([name, value]) => [
      printable(name),
      clip(toDisplay(value), LONGEST_HEADER),
    ]),
    body: clip(shown, LONGEST_BODY),
    kind,
    clipped,
    editable:
      sent !== undefined && kind !== 'bytes' && !clipped && isShownExactly(sent, kind, shown === text),
  };
}

/** An edit starts from what is shown, so that must have lost nothing: no long number, no stored type, no control character. */
function isShownExactly(sent: string, kind: MessageView['kind'], unescaped: boolean): boolean {
  return kind === 'json'
    ? !/[:,[]\s*-?[\d.]{16}|^\s*-?[\d.]{16}|"\$drover"/.test(sent)
    : unescaped && !/\r|"\$drover"/.test(sent);
}

function hexOf(bytes: Uint8Array): string {
  return asBuffer(bytes)
    .toString('hex', 0, MOST_BYTES)
    .replace(/../g, '$& ')
    .replace(/(.{47}) /g, '$1\n')
    .trimEnd();
}
