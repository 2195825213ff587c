import type { Box, CensusRow, Drawing, TopologyNode } from '../../../shared/operations/views.ts';
import { nameOf } from '../node-sizes.ts';
import { figure, linkTo } from './format.ts';
import { type History, seriesOf } from './history.ts';
import { Spark } from './parts.tsx';

type Placed = TopologyNode & Box;

/** Past this, the map scrolls and does not shrink. */
const SMALLEST_SCALE = 0.72;

export function FleetMap({ drawing, history }: { drawing: Drawing; history: History }) {
  const { width, height, nodes, edges } = drawing;
  const rows = history.at(-1)?.rows ?? [];
  const queueRow = (id: string) => rows.find(({ node }) => node === id);
  const flows = (from: string, to: string): boolean =>
    Boolean(queueRow(to)?.rateIn ?? queueRow(from)?.rateOut);
  return (
    <div class="map" tabIndex={0} role="group" aria-label="Map of stages and queues">
      <svg
        viewBox={`0 0 ${width} ${height}`}
        style={{ minWidth: `${width * SMALLEST_SCALE}px`, maxWidth: `${width * 1.1}px` }}
      >
        <marker
          id="arrow"
          viewBox="0 0 8 8"
          refX="7.5"
          refY="4"
          markerWidth="7"
          markerHeight="7"
          markerUnits="userSpaceOnUse"
          orient="auto"
        >
          <path d="M0 0L8 4L0 8z" />
        </marker>
        {edges.map(({ from, to, kind, path }) => (
          <path
            key={from + kind + to}
            class={`edge ${kind} ${flows(from, to) ? 'flowing' : ''}`}
            d={path}
            marker-end="url(#arrow)"
          >
            <title>{kind}</title>
          </path>
        ))}
        {nodes
          .toSorted((first, second) => first.x - second.x || first.y - second.y)
          .map((node) => (
            <g key={node.id} class={`node ${node.kind}`} transform={`translate(${node.x} ${node.y})`}>
              {node.kind === 'stage' ? (
                <Stage node={node} history={history} />
              ) : node.kind === 'queue' ? (
                <Queue node={node} row={queueRow(node.id)} />
              ) : (
                <Other node={node} />
              )}
            </g>
          ))}
      </svg>
    </div>
  );
}

function Stage({ node: { label, width, height }, history }: { node: Placed; history: History }) {
  const find = (rows: readonly CensusRow[]) => rows.find(({ stage }) => stage === label);
  const { consumers, rateOut, inFlight, dead, atLeast = [], node } = find(history.at(-1)?.rows ?? []) ?? {};
  const charted = node && rateOut !== null ? 'rateOut' : 'ready';
  return (
    <>
      <title>{label}</title>
      <rect class={`box ${consumers === 0 ? 'down' : ''}`} width={width} height={height} rx="12" />
      <text class="name" x="14" y="26">
        {nameOf({ kind: 'stage', label })}
      </text>
      {consumers !== undefined && (
        <g class={`replicas ${consumers === 0 ? 'down' : consumers === null ? 'unknown' : ''}`}>
          <title>
            {consumers === null
              ? 'The broker cannot tell how many replicas run'
              : `Replicas that consume: ${consumers}`}
          </title>
          <rect x={width - 52} y="11" width="40" height="20" rx="10" />
          <text x={width - 32} y="25">
            ×{figure(consumers)}
          </text>
        </g>
      )}
      {node && (
        <>
          <text class="rate" x="14" y="58">
            {figure(rateOut)}
            <tspan class="unit" dx="4">
              {charted === 'ready' ? '/s, chart of depth' : '/s'}
            </tspan>
          </text>
          <Spark
            series={seriesOf(history, (rows) => find(rows)?.[charted]).slice(-30)}
            x={14}
            y={67}
            width={width - 28}
            height={26}
          />
        </>
      )}
      <text class="small" x="14" y={height - 14}>
        {node ? `${figure(inFlight)} in flight` : dead === undefined || dead === 0 ? 'reads no queue' : ''}
      </text>
      {dead !== undefined && dead !== 0 && (
        <a href={linkTo('dead', label)} aria-label={`${label}: ${figure(dead)} dead letters`}>
          <text class={`small end ${dead ? 'dead' : ''}`} x={width - 14} y={height - 14}>
            {figure(dead, atLeast.includes('dead'))} dead
          </text>
        </a>
      )}
    </>
  );
}

function Queue({ node: { label, width, height }, row }: { node: Placed; row: CensusRow | undefined }) {
  const depth = row ? figure(row.ready, row.atLeast.includes('ready')) : '–';
  return (
    <a href={linkTo('messages', label)} aria-label={`Queue ${label}: ${depth} ready`}>
      <title>{label}</title>
      <rect class={`box ${row?.ready ? 'filled' : ''}`} width={width} height={height} rx={height / 2} />
      <text class="small middle" x={width / 2} y="20">
        {nameOf({ kind: 'queue', label })}
      </text>
      <text class="depth middle" x={width / 2} y="40">
        {depth}
      </text>
    </a>
  );
}

function Other({ node: { kind, label, width, height } }: { node: Placed }) {
  const scheme = kind === 'outside' ? (/^\w+(?=:)/.exec(label)?.[0] ?? 'endpoint') : kind;
  return (
    <>
      <title>{label}</title>
      <rect class="box" width={width} height={height} rx="8" />
      <text class="scheme middle" x={width / 2} y="16">
        {scheme.toUpperCase()}
      </text>
      <text class="small middle" x={width / 2} y="31">
        {nameOf({ kind, label })}
      </text>
    </>
  );
}
