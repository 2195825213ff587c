import { render } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { hasToken, keepToken, LOCKED, useCall } from './api.ts';
import { App, applyTheme } from './app.tsx';
import { Problem } from './parts.tsx';

/** Asks for the token when the server does, and otherwise opens the fleet. */
function Door() {
  const [locked, setLocked] = useState(false);
  useLayoutEffect(() => addEventListener(LOCKED, () => setLocked(true)), []);
  const fleet = useCall('fleet', {});
  const unlock = (event: SubmitEvent): void => {
    event.preventDefault();
    keepToken(new FormData(event.target as HTMLFormElement).get('token') as string);
    setLocked(false);
    fleet.reload();
  };
  if (!locked && fleet.loading) return null;
  if (!locked && fleet.value) return <App fleet={fleet.value} />;
  return (
    <main class="door">
      <form class="card" onSubmit={unlock}>
        <img src="icon.svg" alt="" width="40" height="40" />
        <h1>Drover</h1>
        <Problem error={locked ? (hasToken() ? 'That is not the token.' : undefined) : fleet.error} />
        {locked && (
          <>
            <label>
              Token
              <input name="token" type="password" required ref={(input) => input?.focus()} />
            </label>
            <button class="primary">Open the console</button>
          </>
        )}
      </form>
    </main>
  );
}

applyTheme();
render(<Door />, document.getElementById('app') as HTMLElement);
