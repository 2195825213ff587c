import { type Command, Option } from 'commander';
import { printable } from '../../shared/core/values.ts';
import { toRaw } from '../../shared/endpoints/queue/raw.ts';
import type { Seen } from '../../shared/operations/browse.ts';
import { toDisplay, toJsonLine } from './output.ts';
import { clip, tableRow } from './table.ts';

export interface FormFlags {
  readonly json?: boolean;
  readonly raw?: boolean;
  readonly full?: boolean;
}

export function addFormFlags(command: Command): Command {
  return command
    .option('--json', 'print { id, headers, body }, one per line')
    .addOption(new Option('--raw', 'print a form that loses nothing, for publish --raw').conflicts('json'));
}

const HEADINGS = ['>#', 'ID', 'HEADERS', 'BODY'];
const WIDTHS = [5, 32, 24];

/** Makes the text for each message in turn. The table's heading comes with the first. Undefined if it has no raw form. */
export function messagePrinter({
  json,
  raw,
  full,
}: FormFlags): (message: Seen, position: number) => string | undefined {
  let heading = `${tableRow(HEADINGS, WIDTHS, ['#', ...HEADINGS.slice(1)])}\n`;
  return ({ id, headers, body, wire }, position) => {
    if (raw) return wire && printable(toRaw(wire));
    if (json) return toJsonLine({ id: id ?? null, headers, body });
    const name = printable(id ?? '(no id)');
    const pairs = Object.entries(headers).map(([header, value]) => [printable(header), toDisplay(value)]);
    if (full)
      return [
        `#${position} ${name}`,
        ...pairs.map((pair) => `  ${pair.join(': ')}`),
        `  ${toDisplay(body)}`,
        '',
      ].join('\n');

    const brief = clip(pairs.map((pair) => pair.join('=')).join(' '), WIDTHS[2] ?? 0);
    const text = heading + tableRow(HEADINGS, WIDTHS, [String(position), name, brief, toDisplay(body)]);
    heading = '';
    return text;
  };
}
