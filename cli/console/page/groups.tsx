import { useState } from 'preact/hooks';
import type { GroupRow } from '../../../shared/operations/views.ts';
import { call, useCall } from './api.ts';
import { age, figure, plural } from './format.ts';
import { Confirm, Empty, Heading, Notes, Problem } from './parts.tsx';

const nameOf = ({ stage, step, id }: GroupRow) => ({ stage, step, id });
const keyOf = (group: GroupRow): string => JSON.stringify(nameOf(group));

export function Progress({ group }: { group: GroupRow }) {
  const { key, stage, kind, state, supplementary, parts, failed, dropped, missing, next } = group;
  const size = supplementary ? undefined : group.size;
  const others = Object.entries({ failed, dropped, 'to come': missing }).flatMap(([what, count]) =>
    count ? `${figure(count)} ${what}` : [],
  );
  const arrived =
    size === undefined
      ? plural(parts, kind === 'batch' ? 'part' : 'message')
      : `${figure(parts)} of ${figure(size)}`;
  return (
    <div class="progress">
      <div class="title">
        <strong>{key}</strong>
        <span class={`badge ${state}`}>{supplementary ? `${state} supplement` : state}</span>
        <span class="faint">
          {stage} · {age(group.age)}
        </span>
      </div>
      {size !== undefined && size > 0 && (
        <div
          class="bar"
          role="progressbar"
          aria-label={key}
          aria-valuemax={size}
          aria-valuenow={size - (missing ?? 0)}
        >
          {Object.entries({ parts, failed, dropped }).map(
            ([name, count]) =>
              count > 0 && <span key={name} class={name} style={{ width: `${(100 * count) / size}%` }} />,
          )}
        </div>
      )}
      <div class="faint">
        {[arrived, ...others, ...(next === undefined ? [] : [`waits for ${next}`])].join(' · ')}
      </div>
    </div>
  );
}

export function Groups({ writable }: { writable: boolean }) {
  const { value, error, reload } = useCall('groups', {}, 1000);
  const [opened, open] = useState<string>();
  const [ending, ask] = useState<{ group: GroupRow; action: 'complete' | 'drop' }>();
  const groups =
    value?.groups.toSorted((first, second) => second.age - first.age || first.id.localeCompare(second.id)) ??
    [];
  return (
    <>
      <Heading
        title="Groups and batches"
        about="Those that are still collecting, or have ended and are not yet emitted. The oldest is first."
      />
      <Problem error={error} />
      {value && (
        <section class="card">
          {groups.length === 0 && (
            <Empty title="None is open">
              A group shows here from its first message until it has been emitted.
            </Empty>
          )}
          {groups.map((group) => (
            <div key={keyOf(group)} class="group">
              <Progress group={group} />
              <div class="actions">
                <button
                  aria-expanded={opened === keyOf(group)}
                  onClick={() => open(opened === keyOf(group) ? undefined : keyOf(group))}
                >
                  Details
                </button>
                {writable && (
                  <button
                    disabled={group.state !== 'open' && group.state !== 'splitting'}
                    onClick={() => ask({ group, action: 'complete' })}
                  >
                    End now
                  </button>
                )}
                {writable && (
                  <button
                    disabled={group.state === 'ready' || group.state === 'emitting'}
                    onClick={() => ask({ group, action: 'drop' })}
                  >
                    Drop
                  </button>
                )}
              </div>
              {opened === keyOf(group) && <Details group={group} />}
            </div>
          ))}
        </section>
      )}
      <Notes notes={value?.more ? ['There are more. drover groups list --all shows them'] : []} />
      {ending && (
        <Confirm
          title={`${ending.action === 'drop' ? 'Drop' : 'End'} ${ending.group.key}?`}
          verb={ending.action === 'drop' ? 'Drop' : 'End now'}
          danger={ending.action === 'drop'}
          act={(_, signal) =>
            call('endGroup', { ...nameOf(ending.group), action: ending.action }, signal).then(reload)
          }
          onClose={() => ask(undefined)}
        >
          <p>
            {ending.action === 'drop'
              ? 'This deletes it for good, with all that it holds.'
              : 'Its stage emits what it has. What comes later is emitted apart.'}
          </p>
        </Confirm>
      )}
    </>
  );
}

function Details({ group }: { group: GroupRow }) {
  const { value, error } = useCall('group', nameOf(group), 2000);
  const more = (group.missing ?? 0) > (value?.missing.length ?? 0) ? ', …' : '';
  const facts = {
    Id: [group.id],
    Error: value?.error ? [value.error] : [],
    'Missing indexes': value?.missing.length ? [value.missing.join(', ') + more] : [],
    'First failed': value?.failed.map(({ index, error: reason }) => `${index}: ${reason}`) ?? [],
    'First bodies': value?.bodies.slice(0, 5) ?? [],
  };
  return (
    <div class="details">
      <Problem error={error} />
      <dl>
        {Object.entries(facts).map(
          ([name, lines]) =>
            lines.length > 0 && (
              <div key={name}>
                <dt>{name}</dt>
                <dd>{lines.join('\n')}</dd>
              </div>
            ),
        )}
      </dl>
    </div>
  );
}
