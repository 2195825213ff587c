import type { CensusRow, Figure } from '../../../shared/operations/views.ts';
import type { Output } from '../protocol.ts';
import { useCall } from './api.ts';
import { figure, linkTo } from './format.ts';
import { Progress } from './groups.tsx';
import { type History, type Measure, seriesOf, totalOf } from './history.ts';
import { FleetMap } from './map.tsx';
import { Chart, Empty, Notes } from './parts.tsx';

const TILES: [Measure, string][] = [
  ['ready', 'Ready'],
  ['inFlight', 'In flight'],
  ['rateOut', 'Handled per second'],
  ['retrying', 'Waiting to retry'],
  ['dead', 'Dead'],
];

export function Overview({ fleet, history }: { fleet: Output<'fleet'>; history: History }) {
  const latest = history.at(-1);
  const rows = latest?.rows ?? [];
  return (
    <>
      <h1 class="hidden">Overview</h1>
      <dl class="tiles">
        {TILES.map(([measure, label]) => {
          const total = latest && totalOf(rows, measure);
          const atLeast = rows.some((row) => row.stage && row.atLeast.some((each) => each === measure));
          return (
            <div key={measure} class={`tile ${measure} ${total ? 'some' : ''}`}>
              <dt>{label}</dt>
              <dd>
                {total === null ? <span class="unknown">unknown</span> : figure(total, atLeast)}
                <Chart series={seriesOf(history, (each) => totalOf(each, measure))} />
              </dd>
            </div>
          );
        })}
      </dl>
      <section class="card">
        <FleetMap drawing={fleet.drawing} history={history} />
      </section>
      <div class="beside">
        <Figures rows={rows} />
        <OpenGroups />
      </div>
      <Notes notes={latest?.caveats} />
    </>
  );
}

function Figures({ rows }: { rows: readonly CensusRow[] }) {
  const cell = (value: Figure, atLeast = false) => (
    <td class={`number ${value ? '' : 'faint'}`}>{value === null ? 'unknown' : figure(value, atLeast)}</td>
  );
  return (
    <section class="card scrolls" aria-label="Stages and queues">
      <table>
        <thead>
          <tr>
            <th>Stage</th>
            <th>Queue</th>
            {['Ready', 'In flight', 'Retrying', 'Dead', 'Replicas', 'In/s', 'Out/s'].map((name) => (
              <th key={name} class="number">
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={row.stage ?? row.node}>
              <th scope="row" class={row.stage ? '' : 'faint'}>
                {row.stage ?? '–'}
              </th>
              <td class="faint">
                {row.queue ? <a href={linkTo('messages', row.queue)}>{row.queue}</a> : '–'}
              </td>
              {cell(row.ready, row.atLeast.includes('ready'))}
              {cell(row.inFlight)}
              {cell(row.retrying)}
              {row.dead ? (
                <td class="number">
                  <a class="dead" href={linkTo('dead', row.stage)}>
                    {figure(row.dead, row.atLeast.includes('dead'))}
                  </a>
                </td>
              ) : (
                cell(row.dead)
              )}
              {cell(row.consumers)}
              {cell(row.rateIn)}
              {cell(row.rateOut)}
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}

function OpenGroups() {
  const { value, error } = useCall('groups', {}, 1000);
  const oldest = value?.groups.toSorted((first, second) => second.age - first.age).slice(0, 3) ?? [];
  return (
    <section class="card open-groups">
      <header>
        <h2>Groups and batches</h2>
        <a href={linkTo('groups')}>See all</a>
      </header>
      {error ? (
        <Empty title="Unknown">{error}</Empty>
      ) : (
        value && oldest.length === 0 && <Empty title="None is open" />
      )}
      {!error && oldest.map((group) => <Progress key={group.stage + group.step + group.id} group={group} />)}
    </section>
  );
}
