import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import type { MessageView } from '../protocol.ts';
import { clip } from './format.ts';

const MOVES: Partial<Record<string, number>> = { ArrowDown: 1, ArrowUp: -1, Home: -Infinity, End: Infinity };

/** A list of messages, and the one that is picked, whole. The arrow keys move through the list. */
export function MessageList({
  messages,
  actions,
}: {
  messages: readonly MessageView[];
  actions?: (message: MessageView) => ComponentChildren;
}) {
  const [wanted, pick] = useState(0);
  const within = (position: number): number => Math.max(0, Math.min(position, messages.length - 1));
  const picked = within(wanted);
  const message = messages[picked];
  const onKeyDown = (event: KeyboardEvent): void => {
    const move = MOVES[event.key];
    if (move === undefined) return;
    event.preventDefault();
    const next = within(picked + move);
    pick(next);
    (event.currentTarget as HTMLElement).children[next]?.scrollIntoView({ block: 'nearest' });
  };
  return (
    <div class="messages">
      <ul
        role="listbox"
        tabIndex={0}
        aria-label="Messages"
        aria-activedescendant={`message-${picked}`}
        onKeyDown={onKeyDown}
      >
        {messages.map(({ id, body }, at) => (
          <li
            key={at}
            id={`message-${at}`}
            role="option"
            aria-selected={at === picked}
            onClick={() => pick(at)}
          >
            <span class="position">{at + 1}</span>
            <code>{id ?? 'no id'}</code>
            <span class="preview">{clip(body.replace(/\s+/g, ' '), 160)}</span>
          </li>
        ))}
      </ul>
      {message && (
        <article tabIndex={0} aria-label="The message that is picked">
          <header>
            <code>{message.id ?? 'no id'}</code>
            <div class="actions">{actions?.(message)}</div>
          </header>
          <h3>
            Body <span class="badge">{message.kind}</span>
          </h3>
          <pre>{message.kind === 'json' ? coloured(message.body) : message.body}</pre>
          {message.clipped && (
            <p class="faint">Only its start is shown. drover browse --json prints all of it.</p>
          )}
          <h3>Headers</h3>
          {message.headers.length === 0 && <p class="faint">None</p>}
          <dl>
            {message.headers.map(([name, value]) => (
              <div key={name}>
                <dt>{name}</dt>
                <dd>{value}</dd>
              </div>
            ))}
          </dl>
        </article>
      )}
    </div>
  );
}

function coloured(json: string): ComponentChildren {
  return json.split(/("[^"\\]*(?:\\.[^"\\]*)*":?|-?\d[\d.eE+-]*|true|false|null)/).map((piece, at) =>
    at % 2 === 0 ? (
      piece
    ) : (
      <span key={at} class={piece.endsWith(':') ? 'key' : piece.startsWith('"') ? 'text' : 'scalar'}>
        {piece}
      </span>
    ),
  );
}
