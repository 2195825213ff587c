import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Output } from '../protocol.ts';
import { useCall } from './api.ts';
import { Browser } from './browser.tsx';
import { DeadLetters } from './dead.tsx';
import { figure, linkTo } from './format.ts';
import { Groups } from './groups.tsx';
import { totalOf, useHistory } from './history.ts';
import { Overview } from './overview.tsx';
import { Problem } from './parts.tsx';

const VIEWS = { overview: 'Overview', messages: 'Messages', dead: 'Dead letters', groups: 'Groups' };
const THEME = 'drover-theme';

function placeIn(hash: string): { view: keyof typeof VIEWS; subject: string | undefined } {
  const [, view = '', subject] = /^#\/(\w+)(?:\/(.+))?/.exec(hash) ?? [];
  return {
    view: Object.hasOwn(VIEWS, view) ? (view as keyof typeof VIEWS) : 'overview',
    subject: subject && (new URLSearchParams(`s=${subject}`).get('s') ?? undefined),
  };
}

export function applyTheme(theme = localStorage.getItem(THEME)): void {
  if (!theme) return;
  localStorage.setItem(THEME, theme);
  document.documentElement.style.colorScheme = theme;
}

function switchTheme(): void {
  const current =
    localStorage.getItem(THEME) ?? (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light');
  applyTheme(current === 'dark' ? 'light' : 'dark');
}

/** The keys 1 to 4 open the views, unless the visitor is typing or being asked. */
function openByKey({ key, target, ctrlKey, metaKey, altKey }: KeyboardEvent): void {
  const view = /^\d$/.test(key) ? Object.keys(VIEWS)[Number(key) - 1] : undefined;
  if (
    view &&
    !ctrlKey &&
    !metaKey &&
    !altKey &&
    !(target as Element).closest('input, textarea, select, dialog')
  )
    location.hash = linkTo(view);
}

export function App({ fleet }: { fleet: Output<'fleet'> }) {
  const [hash, setHash] = useState(location.hash);
  const { view, subject } = placeIn(hash);
  const main = useRef<HTMLElement>(null);
  const census = useCall('census', {}, 1000);
  const history = useHistory(census.value);
  const trouble = census.error ?? census.value?.fault;
  const dead = census.value && totalOf(census.value.rows, 'dead');

  // An ordinary effect waits for the paint, and would miss what comes before it.
  useLayoutEffect(() => {
    const follow = (): void => {
      setHash(location.hash);
      main.current?.focus({ preventScroll: true });
    };
    const listening = new AbortController();
    addEventListener('hashchange', follow, listening);
    addEventListener('keydown', openByKey, listening);
    return () => listening.abort();
  }, []);
  useEffect(() => {
    document.title = `${VIEWS[view]} · ${fleet.name} · Drover`;
  }, [view]);

  return (
    <>
      <header class="top">
        <div class="brand">
          <img src="icon.svg" alt="" width="26" height="26" />
          <strong>Drover</strong>
          <span class="fleet">{fleet.name}</span>
          <span class="badge">{fleet.broker}</span>
        </div>
        <nav aria-label="Views">
          {Object.entries(VIEWS).map(([name, label], at) => (
            <a
              key={name}
              href={linkTo(name)}
              aria-current={name === view ? 'page' : undefined}
              aria-keyshortcuts={String(at + 1)}
              title={`Press ${at + 1}`}
            >
              {label}
              {name === 'dead' && Boolean(dead) && <span class="badge parked">{figure(dead)}</span>}
            </a>
          ))}
        </nav>
        <div class="actions">
          {!fleet.writable && (
            <span class="badge" title="Start it with --allow-writes to replay and drop">
              read-only
            </span>
          )}
          <span class={`live ${trouble ? 'lost' : ''}`}>{trouble ? 'Not connected' : 'Live'}</span>
          <button class="plain theme" onClick={switchTheme} aria-label="Switch between light and dark">
            <svg viewBox="0 0 20 20" width="18" height="18" aria-hidden="true">
              <circle cx="10" cy="10" r="7.5" fill="none" stroke="currentColor" stroke-width="1.5" />
              <path d="M10 2.5a7.5 7.5 0 0 1 0 15z" fill="currentColor" />
            </svg>
          </button>
        </div>
      </header>
      <main ref={main} tabIndex={-1} class={census.error && view === 'overview' ? 'stale' : ''}>
        <Problem
          error={trouble && `${trouble}.${census.error ? ' The figures are the last that came.' : ''}`}
        />
        {view === 'overview' && <Overview fleet={fleet} history={history} />}
        {view === 'messages' && <Browser key={subject} queues={fleet.queues} subject={subject} />}
        {view === 'dead' && <DeadLetters key={subject} stage={subject} writable={fleet.writable} />}
        {view === 'groups' && <Groups writable={fleet.writable} />}
      </main>
    </>
  );
}
