import { useState } from 'preact/hooks';
import type { Input } from '../protocol.ts';
import { useCall } from './api.ts';
import { MessageList } from './message-list.tsx';
import { Empty, Heading, Notes, Problem } from './parts.tsx';

const LIMITS = [20, 100, 500];

/** It looks only when asked, since on RabbitMQ a look marks messages as redelivered. */
export function Browser({ queues, subject }: { queues: readonly string[]; subject: string | undefined }) {
  const [query, setQuery] = useState<Input<'browse'> | undefined>(
    subject === undefined ? undefined : { queue: subject, limit: 20 },
  );
  const { value, error, loading, reload } = useCall('browse', query);
  const [draft, setDraft] = useState({ queue: subject ?? queues[0] ?? '', where: '', limit: 20 });
  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    setQuery(draft);
    reload();
  };
  return (
    <>
      <Heading
        title="Messages"
        about="See what waits in a queue. Looking takes nothing, and uses up no attempt."
      />
      <form class="toolbar" onSubmit={submit}>
        <label>
          Queue
          <select
            value={draft.queue}
            onChange={({ currentTarget }) => setDraft({ ...draft, queue: currentTarget.value })}
          >
            {queues.map((queue) => (
              <option key={queue} value={queue}>
                {queue}
              </option>
            ))}
          </select>
        </label>
        <label class="wide">
          Where
          <input
            value={draft.where}
            placeholder="${body.total} > 100"
            spellcheck={false}
            onInput={({ currentTarget }) => setDraft({ ...draft, where: currentTarget.value })}
          />
        </label>
        <label>
          Limit
          <select
            value={draft.limit}
            onChange={({ currentTarget }) => setDraft({ ...draft, limit: Number(currentTarget.value) })}
          >
            {LIMITS.map((limit) => (
              <option key={limit} value={limit}>
                {limit}
              </option>
            ))}
          </select>
        </label>
        <button class="primary">Browse</button>
      </form>
      <Problem error={error} />
      {!error && (
        <section class="card" aria-busy={loading}>
          {value?.messages.length ? (
            <MessageList key={JSON.stringify(query)} messages={value.messages} />
          ) : (
            <Empty title={loading ? 'Looking…' : value ? 'No message' : 'Pick a queue'} />
          )}
        </section>
      )}
      <Notes notes={value?.notes} />
    </>
  );
}
