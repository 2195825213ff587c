import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';

/** The kit's own timers, which say nothing of a callback. */
let pausing = 0;

export async function shortPause(): Promise<void> {
  pausing++;
  await pause(1);
  pausing--;
}

const open = (): string[] => process.getActiveResourcesInfo().filter((kind) => kind !== 'Immediate');

/** The timers, sockets and child processes that keep this process alive: they tell a slow callback from one that hangs. */
export class Handles {
  private usual = 0;
  private lastSeen = 0;

  /** What is open now is not a callback's doing. A timer is left out, as it would hide a callback's once it had fired. */
  noteStart(): void {
    this.usual = open().filter((kind) => kind !== 'Timeout').length;
  }

  async haveGrown(): Promise<boolean> {
    // A timer is still listed in the turn in which it fires.
    await nextTurn();
    this.lastSeen = open().length - pausing;
    return this.lastSeen > this.usual;
  }

  /** What was last seen has been waited for in vain, and is not waited for again. */
  acceptAll(): void {
    this.usual = this.lastSeen;
  }
}
