// The small pieces that every view has.
import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Box, Figure } from '../../../shared/operations/views.ts';

/** A small chart, for inside an SVG. Figures that are unknown are left out. */
export function Spark({ series, x, y, width, height }: Box & { series: readonly Figure[] }) {
  const top = Math.max(1, ...series.map((value) => value ?? 0));
  const step = width / Math.max(series.length - 1, 1);
  const points = series.flatMap((value, at) =>
    typeof value === 'number'
      ? [[x + at * step, y + height - 1 - (value / top) * (height - 2)] as const]
      : [],
  );
  const [first, last] = [points[0], points.at(-1)];
  if (!first || !last || first === last) return null;
  const line = `M${points.map((point) => point.map((each) => each.toFixed(1)).join(' ')).join('L')}`;
  return (
    <g class="spark" aria-hidden="true">
      <path class="area" d={`${line}V${y + height}H${first[0]}Z`} />
      <path class="line" d={line} />
    </g>
  );
}

export function Chart({ series }: { series: readonly Figure[] }) {
  return (
    <svg class="chart" viewBox="0 0 120 36" preserveAspectRatio="none" aria-hidden="true">
      <Spark series={series} x={0} y={0} width={120} height={36} />
    </svg>
  );
}

export const Problem = ({ error }: { error: string | undefined }) =>
  error ? (
    <p class="problem" role="alert">
      {error}
    </p>
  ) : null;

export const Notes = ({ notes = [] }: { notes: readonly string[] | undefined }) => (
  <div class="notes" role="status">
    {notes.map((note) => (
      <p key={note}>{note.replace(/\.?$/, '.')}</p>
    ))}
  </div>
);

export const Empty = ({ title, children }: { title: string; children?: ComponentChildren }) => (
  <div class="empty">
    <strong>{title}</strong>
    {children && <p>{children}</p>}
  </div>
);

export const Heading = ({
  title,
  about,
  children,
}: {
  title: string;
  about: string;
  children?: ComponentChildren;
}) => (
  <div class="heading">
    <div>
      <h1>{title}</h1>
      <p>{about}</p>
    </div>
    {children}
  </div>
);

interface Question {
  title: string;
  verb: string;
  danger?: boolean;
  /** While it runs the dialog stays open, and Cancel aborts it. */
  act: (form: FormData, signal: AbortSignal) => Promise<void>;
  onClose: () => void;
  children: ComponentChildren;
}

/** Asks before a change. The browser keeps the focus inside it, and Escape closes it. */
export function Confirm({ title, verb, danger, act, onClose, children }: Question) {
  const dialog = useRef<HTMLDialogElement>(null);
  const running = useRef<AbortController>(undefined);
  const [{ busy, error }, setState] = useState<{ busy?: boolean; error?: string }>({});
  useLayoutEffect(() => {
    dialog.current?.showModal();
    return () => running.current?.abort();
  }, []);

  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    if (busy) return;
    setState({ busy: true });
    act(new FormData(event.target as HTMLFormElement), (running.current = new AbortController()).signal).then(
      () => dialog.current?.close(),
      (failure: unknown) => setState({ error: (failure as Error).message }),
    );
  };
  return (
    <dialog ref={dialog} onClose={onClose} aria-labelledby="question">
      <form onSubmit={submit}>
        <h2 id="question">{title}</h2>
        {children}
        <Problem error={error} />
        <div class="actions">
          <button type="button" onClick={() => dialog.current?.close()}>
            {busy ? 'Stop' : 'Cancel'}
          </button>
          <button class={danger ? 'danger' : 'primary'} aria-disabled={busy}>
            {busy ? 'Working…' : verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
