/** Tasks that run side by side and are waited for together. */
export class TaskGroup {
  private running = 0;
  private failure: { error: unknown } | undefined;
  private waiting: (() => void)[] = [];

  get size(): number {
    return this.running;
  }

  get failed(): boolean {
    return this.failure !== undefined;
  }

  /** `after` runs when the task has ended, either way. */
  add(task: Promise<unknown>, after?: () => void): void {
    this.running++;
    const end = (): void => {
      this.running--;
      after?.();
      if (this.running === 0 && this.waiting.length > 0) for (const wake of this.waiting.splice(0)) wake();
    };
    task.then(end, (error: unknown) => {
      this.failure ??= { error };
      end();
    });
  }

  /** Waits until none is running, then throws the first failure if there was one. */
  async join(): Promise<void> {
    if (this.running > 0) await new Promise<void>((resolve) => this.waiting.push(resolve));
    if (this.failure) throw this.failure.error;
  }
}
