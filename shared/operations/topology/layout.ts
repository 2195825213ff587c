import type { Box, Drawing, TopologyNode } from '../views.ts';
import type { Topology } from './uses.ts';

const MARGIN = 12;

type Point = Pick<Box, 'x' | 'y'>;

/** The package's own types do not resolve in an ES module. */
interface Dagre {
  readonly Graph: new (options: object) => DagreGraph;
  readonly layout: (graph: DagreGraph) => void;
}

interface DagreGraph {
  setGraph(options: object): DagreGraph;
  setNode(key: string, size: object): void;
  setEdge(from: string, to: string, label: object, name: string): void;
  graph(): Partial<Box>;
  /** Its `x` and `y` are the centre. */
  node(key: string): Box;
  edge(from: string, to: string, name: string): { points: Point[] };
}

/** Places the nodes from left to right, in the way that messages go. */
export async function layOut(
  { nodes, edges }: Topology,
  sizeOf: (node: TopologyNode) => Pick<Box, 'width' | 'height'>,
): Promise<Drawing> {
  const { Graph, layout } = (await import('@dagrejs/dagre')) as unknown as Dagre;
  const graph = new Graph({ multigraph: true }).setGraph({
    rankdir: 'LR',
    ranksep: 34,
    nodesep: 36,
    marginx: MARGIN,
    marginy: MARGIN,
  });
  // By number, since a name may be one that a plain object cannot have as a key.
  const keys = new Map(nodes.map(({ id }, at) => [id, String(at)]));
  const keyOf = (id: string): string => keys.get(id) ?? '';
  for (const node of nodes) graph.setNode(keyOf(node.id), sizeOf(node));
  for (const [at, { from, to }] of edges.entries()) graph.setEdge(keyOf(from), keyOf(to), {}, String(at));
  layout(graph);

  // An edge that goes back may leave the area that dagre reports.
  const ways = edges.map(({ from, to }, at) => graph.edge(keyOf(from), keyOf(to), String(at)).points);
  const { width = 0, height = 0 } = nodes.length > 0 ? graph.graph() : {};
  const heights = ways.flat().map(({ y }) => y);
  const shift = Math.ceil(Math.max(0, ...heights.map((y) => MARGIN - y)));
  const boxOf = (id: string): Box => {
    const box = graph.node(keyOf(id));
    return {
      x: Math.round(box.x - box.width / 2),
      y: Math.round(box.y - box.height / 2) + shift,
      width: box.width,
      height: box.height,
    };
  };
  return {
    width: Math.ceil(width),
    height: Math.ceil(Math.max(height, ...heights.map((y) => y + MARGIN))) + shift,
    nodes: nodes.map((node) => ({ ...node, ...boxOf(node.id) })),
    edges: edges.map((edge, at) => {
      const points = (ways[at] ?? []).map(({ x, y }) => ({ x, y: y + shift }));
      return { ...edge, path: pathOf(boxOf(edge.from), points, boxOf(edge.to)) };
    }),
  };
}

/** An edge to a neighbour goes from side to side. Any other keeps to the way that was found for it. */
function pathOf(from: Box, points: readonly Point[], to: Box): string {
  const forward = to.x > from.x;
  const ends = [
    { x: from.x + from.width, y: from.y + from.height / 2 },
    { x: to.x, y: to.y + to.height / 2 },
  ];
  const way = forward ? ends.toSpliced(1, 0, ...(points.length > 3 ? points.slice(1, -1) : [])) : points;
  const at = ({ x, y }: Point): string => `${Math.round(x)} ${Math.round(y)}`;
  return way
    .map((point, position) => {
      const before = way[position - 1];
      if (!before) return `M${at(point)}`;
      const x = (before.x + point.x) / 2;
      return `C${at({ x, y: before.y })} ${at({ x, y: point.y })} ${at(point)}`;
    })
    .join('');
}
