// Draws the manual's chart from the latest results.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../test/support/cli.ts';
import { savedResults } from './harness/results.ts';

const SHOWN = [
  'RabbitMQ relay',
  'ActiveMQ relay',
  'BullMQ relay',
  'Batches of 1,000',
  'Ten steps in process',
];
const [WIDTH, LABELS, LONGEST_BAR, ROW] = [720, 220, 410, 22];

export function drawChart(): void {
  const shapes: string[] = [];
  let y = 0;
  for (const name of SHOWN) {
    const result = savedResults()[name];
    if (!result) throw new Error(`There is no result for '${name}'. Run the benchmark first`);
    const most = Math.max(...result.values.map(([, value]) => value));
    shapes.push(`<text x="16" y="${(y += ROW + 12)}" font-weight="bold">${name}, ${result.unit}</text>`);
    for (const [entrant, value] of result.values.toSorted((a, b) => b[1] - a[1])) {
      const length = Math.round((LONGEST_BAR * value) / most);
      const colour = entrant.startsWith('Drover') ? '#0b6bcb' : '#aab2bd';
      shapes.push(
        `<text x="${LABELS - 8}" y="${(y += ROW)}" text-anchor="end">${entrant}</text>`,
        `<rect x="${LABELS}" y="${y - 13}" width="${length}" height="17" fill="${colour}"/>`,
        `<text x="${LABELS + length + 6}" y="${y}">${Math.round(value).toLocaleString('en')}</text>`,
      );
    }
  }
  const lines = [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + ROW}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#1c2430">`,
    '<title>Median throughput of Drover and its peers. Each group has its own scale</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...shapes,
    '</svg>\n',
  ];
  writeFileSync(join(ROOT, 'docs/performance.svg'), lines.join('\n'));
}
