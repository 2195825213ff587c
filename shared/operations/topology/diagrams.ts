import { printable } from '../../core/values.ts';
import type { TopologyEdge, TopologyNode } from '../views.ts';
import { layOut } from './layout.ts';
import type { Topology } from './uses.ts';

const VERBS: Record<TopologyEdge['kind'], string> = {
  read: 'reads',
  poll: 'polls',
  browse: 'browses',
  send: 'sends to',
  request: 'asks',
  dynamic: 'may send to',
};

const LONGEST_URI = 48;

/** A URI may hold a whole SQL statement. A name is never cut, since two could then look the same. */
function shortLabel({ kind, label }: TopologyNode): string {
  const characters = Array.from(printable(label));
  return kind === 'outside' && characters.length > LONGEST_URI
    ? `${characters.slice(0, LONGEST_URI - 1).join('')}…`
    : characters.join('');
}

/** Each stage, with what it takes and gives, and the stages at the other end. */
export function asText({ nodes, edges }: Topology): string {
  const nodeOf = (id: string) => nodes.find((node) => node.id === id) as TopologyNode;
  const stages = nodes.filter(({ kind }) => kind === 'stage');
  return stages
    .flatMap(({ id, label }) => [
      label,
      ...edges
        .filter(({ from, to }) => from === id || to === id)
        .map(({ from, to, kind }) => {
          const gives = from === id;
          const other = nodeOf(gives ? to : from);
          const beyond = edges.flatMap((edge) =>
            (gives ? edge.from : edge.to) === other.id ? nodeOf(gives ? edge.to : edge.from).label : [],
          );
          const place = other.kind === 'outside' ? other.label : `${other.kind} ${other.label}`;
          const rest = beyond.length > 0 ? `  ${gives ? '→' : '←'} ${[...new Set(beyond)].join(', ')}` : '';
          return `  ${VERBS[kind].padEnd(11)} ${printable(place)}${rest}`;
        }),
    ])
    .join('\n');
}

const SHAPES = { stage: '["_"]', queue: '(["_"])', topic: '{{"_"}}', outside: '[/"_"/]' };
const isPlain = ({ kind }: TopologyEdge): boolean => kind === 'read' || kind === 'send';

export function asMermaid({ nodes, edges }: Topology): string {
  const name = (id: string): string => `n${nodes.findIndex((node) => node.id === id)}`;
  const escaped = (text: string): string =>
    text.replace(/[^\p{L}\p{N} ._:/-]/gu, (each) => `#${each.codePointAt(0) ?? 0};`);
  return [
    'flowchart LR',
    ...nodes.map(
      (node) => `  ${name(node.id)}${SHAPES[node.kind].replace('_', () => escaped(shortLabel(node)))}`,
    ),
    ...edges.map(
      (edge) => `  ${name(edge.from)} ${isPlain(edge) ? '-->' : `-. ${edge.kind} .->`} ${name(edge.to)}`,
    ),
  ].join('\n');
}

const STYLE = `
text { font: 13px system-ui, sans-serif; fill: #1c2430; text-anchor: middle; dominant-baseline: central }
rect { fill: #fff; stroke: #8793a5 }
.stage rect { fill: #e3efe9; stroke: #24705a; stroke-width: 1.5 }
.stage text { font-weight: 600 }
.topic rect { fill: #f1ecfa }
.outside rect { fill: #f5f6f8; stroke-dasharray: 3 3 }
.edge { fill: none; stroke: #66738a; stroke-width: 1.3; marker-end: url(#arrow) }
.dashed { stroke-dasharray: 5 4 }`;

export async function asSvg(topology: Topology): Promise<string> {
  const { width, height, nodes, edges } = await layOut(topology, (node) => ({
    width: Math.max(80, Math.ceil(shortLabel(node).length * 7.5) + 28),
    height: node.kind === 'stage' ? 44 : 32,
  }));
  const escaped = (text: string): string =>
    printable(text).replace(/[<>&"]/g, (each) => `&#${each.charCodeAt(0)};`);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" role="img">`,
    `<title>${escaped(topology.name)}</title>`,
    `<style>${STYLE}</style>`,
    '<marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto"><path d="M0 0L8 4L0 8z" fill="#66738a"/></marker>',
    ...edges.map(
      (edge) =>
        `<path class="edge${isPlain(edge) ? '' : ' dashed'}" d="${edge.path}"><title>${VERBS[edge.kind]}</title></path>`,
    ),
    ...nodes.map((node) => {
      const box = `x="${node.x}" y="${node.y}" width="${node.width}" height="${node.height}" rx="${node.kind === 'queue' || node.kind === 'topic' ? 16 : 6}"`;
      const text = `<text x="${node.x + node.width / 2}" y="${node.y + node.height / 2}">${escaped(shortLabel(node))}</text>`;
      return `<g class="${node.kind}"><title>${escaped(node.label)}</title><rect ${box}/>${text}</g>`;
    }),
    '</svg>',
  ].join('\n');
}
