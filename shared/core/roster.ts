/**
 * A set for things that come and go with every message. A `Set` under such churn keeps rebuilding its table, and
 * the discarded tables keep their entries alive into the old generation, which makes garbage collection costly.
 */
export class Roster<T extends object> {
  private readonly slots: (T | undefined)[] = [];
  private readonly freeSlots: number[] = [];

  get size(): number {
    return this.slots.length - this.freeSlots.length;
  }

  /** Returns the slot to give to `remove`. */
  add(item: T): number {
    const slot = this.freeSlots.pop() ?? this.slots.length;
    this.slots[slot] = item;
    return slot;
  }

  /** False if it has been removed before. */
  remove(item: T, slot: number): boolean {
    if (this.slots[slot] !== item) return false;
    this.slots[slot] = undefined;
    this.freeSlots.push(slot);
    return true;
  }

  /** A snapshot, with each item's slot. */
  entries(): [item: T, slot: number][] {
    return this.slots.flatMap<[T, number]>((item, slot) => (item ? [[item, slot]] : []));
  }
}
