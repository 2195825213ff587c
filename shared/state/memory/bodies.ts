import type { StoredBody } from '../bodies.ts';
import type { Expiring } from './expiring.ts';

export interface Chunks {
  readonly chunks: Map<number, Uint8Array>;
  readonly label?: string;
}

export function memoryBody(all: Expiring<Chunks>, id: string): StoredBody {
  const label = (): Promise<string | undefined> => Promise.resolve(all.get(id)?.label);
  const draftOf = (draft: string): Chunks => all.get(`${id}:${draft}`) ?? { chunks: new Map() };
  return {
    label,
    write(draft, index, chunk, patience) {
      all.set(`${id}:${draft}`, { chunks: draftOf(draft).chunks.set(index, Buffer.from(chunk)) }, patience);
      return Promise.resolve();
    },
    seal(draft, count, sealedWith, keep) {
      const { chunks } = draftOf(draft);
      const body = all.get(id) ?? (chunks.size === count ? { chunks, label: sealedWith } : undefined);
      if (body) all.set(id, body, keep);
      all.delete(`${id}:${draft}`);
      return label();
    },
    read: (index) => Promise.resolve(all.get(id)?.chunks.get(index)),
    release(remember) {
      const body = all.get(id);
      if (body) all.set(id, body, Math.min(remember, all.timeLeft(id)));
      return Promise.resolve();
    },
  };
}
