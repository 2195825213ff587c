import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import type { Calls, Input, Output } from '../protocol.ts';

const TOKEN = 'drover-token';
/** Fires on `window` when the server asks for its token. */
export const LOCKED = 'drover-locked';

export const hasToken = (): boolean => sessionStorage.getItem(TOKEN) !== null;
export const keepToken = (token: string): void => sessionStorage.setItem(TOKEN, token.replace(/[^!-~]/g, ''));

export async function call<Name extends keyof Calls>(
  name: Name,
  input: Input<Name>,
  signal?: AbortSignal,
): Promise<Output<Name>> {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`api/${name}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
    body: JSON.stringify(input),
    signal,
  }).catch((cause: unknown) => {
    throw new Error("The console's server does not answer", { cause });
  });
  if (response.status === 401) dispatchEvent(new Event(LOCKED));
  const result = (await response.json().catch(() => ({}))) as { error?: string };
  if (!response.ok) throw new Error(result.error ?? `The server answered ${response.status}`);
  return result as Output<Name>;
}

export interface Answer<Value> {
  readonly value?: Value | undefined;
  readonly error?: string | undefined;
  readonly loading: boolean;
  readonly reload: () => void;
}

/** Calls when the input changes, and not at all without one. With `every` it keeps calling, while the page can be seen. */
export function useCall<Name extends keyof Calls>(
  name: Name,
  input: Input<Name> | undefined,
  every?: number,
): Answer<Output<Name>> {
  const key = input && JSON.stringify(input);
  const [state, setState] = useState<{ key?: string; round?: number; value?: Output<Name>; error?: string }>(
    {},
  );
  const [round, setRound] = useState(0);
  const timer = useRef<number>(undefined);

  useEffect(() => {
    if (!input) return undefined;
    const controller = new AbortController();
    const { signal } = controller;
    const ask = async (): Promise<void> => {
      if (!every || !document.hidden) {
        const result = await call(name, input, signal).then(
          (value) => ({ value }),
          (error: unknown) => ({ error: (error as Error).message }),
        );
        if (signal.aborted) return;
        setState((before) => ({
          ...(every && before.key === key && { value: before.value }),
          ...result,
          key,
          round,
        }));
      }
      if (every) timer.current = setTimeout(() => void ask(), every);
    };
    void ask();
    return () => {
      controller.abort();
      clearTimeout(timer.current);
    };
  }, [name, key, round]);

  const current = state.key === key ? state : {};
  const reload = useCallback(() => setRound((before) => before + 1), []);
  return {
    value: current.value,
    error: current.error,
    loading: input !== undefined && current.round !== round,
    reload,
  };
}
