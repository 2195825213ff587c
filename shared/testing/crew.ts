import type { Stage } from '../worker/stage.ts';
import { Worker, type WorkerOptions } from '../worker/worker.ts';

/** The processes that run a test's fleet. */
export interface Crew {
  /** Where the test's own sends come from. */
  readonly home: Worker;
  readonly stages: readonly Stage[];
  readonly underWay: string | undefined;
  /** When all that a crash has left leased is free again. */
  readonly recoveredAt: number;
  start(): Promise<void>;
  startRoute(name: string): Promise<void>;
  stopRoute(name: string): Promise<void>;
  /** Lets go one thing that it has held back. False if there is none. */
  release(): boolean;
  stop(): Promise<void>;
}

/** The whole fleet in one worker. */
export function oneWorker(options: WorkerOptions): Crew {
  const home = new Worker(options);
  return {
    home,
    get stages() {
      return home.stages;
    },
    underWay: undefined,
    recoveredAt: 0,
    start: () => home.start(),
    startRoute: (name) => home.startRoute(name),
    stopRoute: (name) => home.stopRoute(name),
    release: () => false,
    stop: () => home.stop(0),
  };
}
