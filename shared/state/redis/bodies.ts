import { asBuffer } from '../../core/values.ts';
import type { StoredBody } from '../bodies.ts';
import type { RunScript } from './scripts.ts';

/** `runForBytes` gives its reply as bytes. */
export const redisBody = (run: RunScript, runForBytes: RunScript): StoredBody => ({
  label: async () => (await run<string | null>('read-body', 'label')) ?? undefined,
  write: (draft, index, chunk, patience) => run('write-body', draft, index, asBuffer(chunk), patience),
  seal: async (draft, chunks, label, keep) =>
    (await run<string | null>('seal-body', draft, chunks, label, keep)) ?? undefined,
  read: async (index) => (await runForBytes<Buffer | null>('read-body', index)) ?? undefined,
  release: (remember) => run('release-body', remember),
});
