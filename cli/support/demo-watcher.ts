import { messageOf } from '../../shared/core/errors.ts';
import { HEADER } from '../../shared/core/headers.ts';
import { count } from '../../shared/core/values.ts';
import type { Observer, Settlement } from '../../shared/worker/observer.ts';

interface Summary {
  readonly priced: number;
  readonly rejected: number;
  readonly total: string;
}

/** A file that fails part way has both. */
export interface DemoResult {
  readonly archive?: { readonly name: string; readonly summary: Summary };
  readonly failure?: string;
}

/** Follows the demo's one file through the shipped fleet. Real queues may also hold lines of earlier runs. */
export class DemoWatcher implements Observer {
  readonly result: Promise<DemoResult>;
  private finish!: (result: DemoResult) => void;
  private readonly lines = { read: 0, priced: 0, rejected: 0 };
  private fileId: unknown;
  private failure: string | undefined;

  constructor() {
    this.result = new Promise((resolve) => (this.finish = resolve));
  }

  get progress(): string {
    const { read, priced, rejected } = this.lines;
    return `read ${count(read)}, priced ${count(priced)}, rejected ${count(rejected)}`;
  }

  settled({ stage, kind, outcome, message, error }: Settlement): void {
    if (outcome !== 'completed' && outcome !== 'dead') return;
    const fileId = message.headers[HEADER.fileId];
    if (stage === 'ingest') this.fileId ??= fileId;
    if (fileId === undefined || fileId !== this.fileId) return;

    if (kind === 'part') this.lines.read++;
    else if (stage === 'price') this.lines[outcome === 'dead' ? 'rejected' : 'priced']++;
    else if (stage === 'ingest' && outcome === 'dead') {
      this.failure = messageOf(error);
      // If any line was sent, their batch still ends in an archive.
      if (this.lines.read === 0) this.finish({ failure: this.failure });
    } else if (kind === 'emission' && outcome === 'dead') this.finish({ failure: messageOf(error) });
    else if (kind === 'emission') {
      const archive = { name: message.headers.archive as string, summary: message.body as Summary };
      this.finish({ archive, failure: this.failure });
    }
  }
}
