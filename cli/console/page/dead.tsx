import { useState } from 'preact/hooks';
import type { ErrorGroup } from '../../../shared/operations/views.ts';
import type { MessageView } from '../protocol.ts';
import { call, useCall } from './api.ts';
import { figure, linkTo, plural } from './format.ts';
import { MessageList } from './message-list.tsx';
import { Confirm, Empty, Heading, Notes, Problem } from './parts.tsx';

interface Repair {
  readonly action: 'replay' | 'drop';
  readonly group: ErrorGroup;
  /** With none, the whole group. */
  readonly message?: MessageView;
  readonly edit?: boolean;
}

/** It is not refreshed by itself, since each look goes through every dead letter. */
export function DeadLetters({ stage, writable }: { stage: string | undefined; writable: boolean }) {
  const errors = useCall('errors', {});
  const groups = errors.value?.groups.filter((group) => (stage ?? group.stage) === group.stage) ?? [];
  const [wanted, pick] = useState<string>();
  const picked = groups.find(({ key }) => key === wanted) ?? groups[0];
  const letters = useCall('letters', picked && { stage: picked.stage, errorKey: picked.key });
  const [repair, ask] = useState<Repair>();
  const [outcome, setOutcome] = useState<string>();
  const refresh = (): void => {
    errors.reload();
    letters.reload();
  };

  return (
    <>
      <Heading
        title={stage ? `Dead letters of ${stage}` : 'Dead letters'}
        about="What was given up, by error. A replay gives a message all its attempts again."
      >
        <div class="actions">
          {stage && <a href={linkTo('dead')}>All stages</a>}
          <button onClick={refresh}>Refresh</button>
        </div>
      </Heading>
      <Problem error={errors.error ?? letters.error} />
      <p class="outcome" role="status">
        {outcome}
      </p>
      {!errors.error && (
        <section class="card errors" aria-busy={errors.loading}>
          {groups.length === 0 && <Empty title={errors.loading ? 'Looking…' : 'No dead letters'} />}
          {groups.map((group) => (
            <div key={group.key} class={`error ${group === picked ? 'picked' : ''}`}>
              <button class="plain" aria-pressed={group === picked} onClick={() => pick(group.key)}>
                <span class="count">{figure(group.count)}</span>
                <span class="reason">
                  {group.error}
                  {group.varies && <span class="faint"> and the like</span>}
                </span>
                <span class="place">{[group.stage, group.step, group.code].filter(Boolean).join(' · ')}</span>
              </button>
              {writable && (
                <div class="actions">
                  <button onClick={() => ask({ action: 'replay', group })}>Replay all</button>
                  <button onClick={() => ask({ action: 'drop', group })}>Drop all</button>
                </div>
              )}
            </div>
          ))}
        </section>
      )}
      {picked && letters.value && letters.value.messages.length > 0 && (
        <section class="card" aria-busy={letters.loading}>
          <MessageList
            key={picked.key}
            messages={letters.value.messages}
            actions={(message) =>
              writable && (
                <>
                  <button class="primary" onClick={() => ask({ action: 'replay', group: picked, message })}>
                    Replay
                  </button>
                  {message.editable && (
                    <button onClick={() => ask({ action: 'replay', group: picked, message, edit: true })}>
                      Edit and replay
                    </button>
                  )}
                  <button onClick={() => ask({ action: 'drop', group: picked, message })}>Drop</button>
                </>
              )
            }
          />
        </section>
      )}
      <Notes notes={[...(letters.value?.notes ?? []), ...(errors.value?.notes ?? [])]} />
      {repair && (
        <RepairDialog
          repair={repair}
          onDone={setOutcome}
          onClose={(tried) => {
            ask(undefined);
            if (tried) refresh();
          }}
        />
      )}
    </>
  );
}

function RepairDialog({
  repair,
  onDone,
  onClose,
}: {
  repair: Repair;
  onDone: (outcome: string) => void;
  onClose: (tried: boolean) => void;
}) {
  const { action, group, message, edit } = repair;
  const [tried, setTried] = useState(false);
  const verb = action === 'drop' ? 'Drop' : 'Replay';
  const mark = message?.mark;
  const shown =
    mark === undefined ? { count: group.count, digest: group.digest } : { count: 1, digest: mark, mark };

  const act = async (form: FormData, signal: AbortSignal): Promise<void> => {
    const [body, rate] = [
      edit ? (form.get('body') as string).replaceAll('\r\n', '\n') : undefined,
      Number(form.get('rate')) || undefined,
    ];
    if (body !== undefined && message?.kind === 'json') JSON.parse(body);
    setTried(true);
    const { chosen: wanted, done } = await call(
      'repair',
      { stage: group.stage, errorKey: group.key, ...shown, action, body, rate },
      signal,
    );
    const rest = done < wanted ? [`${figure(wanted - done)} more could not be reached`] : [];
    onDone(
      `${[`${action === 'drop' ? 'Dropped' : 'Replayed'} ${plural(done, 'dead letter')}`, ...rest].join('. ')}.`,
    );
  };
  return (
    <Confirm
      title={`${verb} ${message ? 'this dead letter' : plural(group.count, 'dead letter')}?`}
      verb={verb}
      danger={action === 'drop'}
      act={act}
      onClose={() => onClose(tried)}
    >
      <p>
        {action === 'drop' ? 'This deletes for good. ' : `Back to ${group.stage}, for a first attempt. `}
        {edit && 'The old body is not kept. '}
        {!message && 'Any that have come since the list was made stay.'}
      </p>
      {edit && (
        <label>
          New body
          <textarea name="body" rows={12} spellcheck={false} defaultValue={message?.body} />
        </label>
      )}
      {action === 'replay' && !message && (
        <label>
          At most this many a second
          <input name="rate" type="number" min="0.01" step="any" placeholder="No limit" />
        </label>
      )}
    </Confirm>
  );
}
