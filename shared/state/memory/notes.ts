import type { Clock } from '../../core/clock.ts';
import type { Notes } from '../coordination.ts';
import { Expiring } from './expiring.ts';

export function memoryNotes(clock: Clock): Notes {
  const notes = new Expiring<string>(clock);
  return {
    read: (key) => Promise.resolve(notes.get(key)),
    write: (key, text, keep) => Promise.resolve().then(() => notes.set(key, text, keep)),
    remove: (key) => Promise.resolve().then(() => notes.delete(key)),
  };
}
