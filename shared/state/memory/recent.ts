import type { Clock } from '../../core/clock.ts';
import type { Recent } from '../coordination.ts';

export function memoryRecent(clock: Clock): Recent {
  let texts: string[] = [];
  let until = 0;
  const current = (): string[] => (clock.now() < until ? texts : []);
  return {
    add(text, most, keep) {
      texts = [...current().filter((each) => each !== text), text].slice(-most);
      until = clock.now() + keep;
      return Promise.resolve();
    },
    read: () => Promise.resolve(current()),
  };
}
