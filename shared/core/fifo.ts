/** A queue whose `shift` stays O(1) at any length, which an array's does not. */
export class Fifo<T> {
  private front: T[] = [];
  private back: T[] = [];

  get length(): number {
    return this.front.length + this.back.length;
  }

  push(item: T): void {
    this.back.push(item);
  }

  unshift(item: T): void {
    this.front.push(item);
  }

  shift(): T | undefined {
    if (this.front.length === 0 && this.back.length > 0) {
      this.front = this.back.reverse();
      this.back = [];
    }
    return this.front.pop();
  }

  toArray(): T[] {
    return [...this.front.toReversed(), ...this.back];
  }
}
