import { HEADER } from '../../core/headers.ts';
import { headersOf } from '../../endpoints/queue/dead-copy.ts';
import { rowOf, type Shelf } from '../groups.ts';
import type { Handling, Keeper, Remarks } from './keeper.ts';
import { type DeadLetter, toLetter } from './letters.ts';

/** The groups of one step whose emission was given up. Each is shown as a letter whose body says what it holds. */
export class GroupKeeper implements Keeper {
  /** By id, since a list may show a group twice. */
  private seen = new Map<string, DeadLetter>();

  constructor(private readonly shelf: Shelf) {}

  async *letters({ notes }: Remarks): AsyncGenerator<DeadLetter> {
    this.seen = new Map();
    for await (const group of this.shelf.outbox.list('parked')) {
      const { id, failure } = group;
      if (!failure || this.seen.has(id)) continue;
      const { kind, key, parts, failed, dropped } = rowOf(this.shelf, group);
      const headers = { [HEADER.groupKey]: key, ...headersOf(failure) };
      const letter = toLetter(
        { id, headers, body: { parked: kind, key, parts, failed, dropped } },
        this.shelf.stage,
      );
      this.seen.set(id, letter);
      notes.add("A parked group goes by the group's id, and 'drover groups show ID' shows its bodies");
      yield letter;
    }
  }

  obstacle(_: DeadLetter, edited: boolean): string | undefined {
    return edited ? 'It is a parked group, which cannot be edited' : undefined;
  }

  async handle({ action, signal, ...turns }: Handling): Promise<void> {
    const { outbox, remember } = this.shelf;
    for (const [id, letter] of this.seen) {
      if (signal.aborted) return;
      if (!(await turns.admit(letter))) continue;
      turns.done(await (action === 'replay' ? outbox.revive(id) : outbox.drop(id, 'parked', remember)));
    }
  }
}
