import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { NO_BATCHES } from '../../core/batch-stack.ts';
import { ConfigError, DroverError, ignore, invalid, messageOf, Reject } from '../../core/errors.ts';
import { derivedId, freshId } from '../../core/ids.ts';
import { holdLease } from '../../core/lease.ts';
import { Poller } from '../../core/poller.ts';
import { TaskGroup } from '../../core/task-group.ts';
import type { Intake, Lender, Source } from '../../core/work.ts';
import type { Marks } from '../../state/coordination.ts';
import { type Arrival, Inlet } from '../inlet.ts';
import type { EndpointServices } from '../scheme.ts';
import { FileBody } from './body.ts';
import { ifPresent } from './disk.ts';
import { type Listed, Listing } from './listing.ts';
import { bodyOf, type FolderReading, headersOf } from './work.ts';

/** The same on every replica. A file that has been changed is a new one. */
const keyOf = ({ name, stats }: Listed): string =>
  derivedId(`${stats.size}:${Math.floor(stats.mtimeMs)}`, name);

/** A message that waits in the broker holds only the names. */
function arrivalOf(files: readonly Listed[], reading: FolderReading): Arrival {
  const [id, names] = [derivedId(...files.map(keyOf)), files.map(({ name }) => name)];
  return { id, body: names, headers: headersOf(id, names, reading) };
}

async function readNamed(names: unknown, reading: FolderReading): Promise<unknown> {
  const files = [];
  for (const name of [names].flat()) {
    if (typeof name !== 'string' || /(^|[/\\])\./.test(name))
      throw invalid('The message does not name files of the folder');
    const path = join(reading.folder, name);
    const stats = await ifPresent(stat(path));
    if (!stats) throw invalid(`The file ${path} is no longer there`);
    files.push(new FileBody(name, path, stats.size));
  }
  return bodyOf(files, reading);
}

async function listingOf(reading: FolderReading, { clock, log }: EndpointServices): Promise<Listing> {
  if (!(await stat(reading.folder).catch(ignore))?.isDirectory())
    throw new ConfigError(`There is no folder ${reading.folder}`);
  return new Listing(reading, clock, log);
}

/** Gives every caller the first file, since none is used up. */
export async function leftFileLender(reading: FolderReading, services: EndpointServices): Promise<Lender> {
  const listing = await listingOf(reading, services);
  return {
    async lend(use) {
      const files = (await listing.settled()).slice(0, reading.batch ? reading.maxFiles : 1);
      if (files.length === 0) return false;
      const { id, body, headers } = arrivalOf(files, reading);
      const stays = () => Promise.resolve();
      void use({
        kind: 'message',
        id,
        headers,
        batches: NO_BATCHES,
        attempt: 1,
        timeout: reading.timeout,
        keptIn: reading.folder,
        lost: false,
        // It cannot be put aside, so it is the taker that fails.
        body: () =>
          readNamed(body, reading).catch((cause: unknown) => {
            throw cause instanceof Reject
              ? new DroverError(cause.code, `${files[0]?.name ?? ''}: ${cause.message}`, { cause })
              : cause;
          }),
        complete: stays,
        postpone: stays,
        bury: stays,
        release: stays,
      });
      return true;
    },
  };
}

/** Reads a folder and writes nothing in it. The store remembers what has been read, for as long as that is there. */
export class LeftFileSource implements Source {
  readonly name = 'file';
  readonly concurrency: number;
  private readonly tasks = new TaskGroup();
  /** When this replica last told the store of each file that has been read. Infinity while it reads one. */
  private known = new Map<string, number>();
  private backlog: Listed[] = [];
  private lookedAt = -Infinity;
  private poller: Poller | undefined;
  private stopped = false;

  private constructor(
    private readonly reading: FolderReading,
    private readonly services: EndpointServices,
    private readonly listing: Listing,
    private readonly marks: Marks,
    private readonly inlet: Inlet,
  ) {
    this.concurrency = reading.concurrency;
  }

  static async open(reading: FolderReading, services: EndpointServices): Promise<LeftFileSource> {
    const listing = await listingOf(reading, services);
    const marks = (await services.store()).marks(`${services.stage}/from`);
    const decode = (names: unknown) => readNamed(names, reading);
    const inlet = await Inlet.open({ ...reading, decode, watched: true }, services);
    return new LeftFileSource(reading, services, listing, marks, inlet);
  }

  get ready(): boolean {
    return !this.stopped && this.poller?.healthy === true;
  }

  start(intake: Intake): void {
    const { clock, log } = this.services;
    const { folder, poll } = this.reading;
    this.poller = new Poller({ clock, log, purpose: `read ${folder}`, every: poll }, async () => {
      if (clock.now() - this.lookedAt >= poll) await this.look();
      while (!this.stopped && this.backlog.length > 0 && this.tasks.size < this.concurrency)
        await this.takeNext(intake);
    }).start();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.poller?.stop();
    await this.tasks.join();
  }

  private async look(): Promise<void> {
    const now = (this.lookedAt = this.services.clock.now());
    const files = await this.listing.settled();
    const fresh = [...this.known].filter(([, at]) => now - at < this.reading.remember / 4);
    this.known = new Map(fresh);
    this.backlog = files.filter((file) => !this.known.has(keyOf(file))).reverse();
  }

  private async takeNext(intake: Intake): Promise<void> {
    const { batch, maxFiles, lease } = this.reading;
    const [token, files] = [freshId(), [] as Listed[]];
    for (let file; files.length < (batch ? maxFiles : 1) && (file = this.backlog.pop());) {
      const state = await this.marks.claim(keyOf(file), token, '', lease);
      if (state === 'claimed') files.push(file);
      else if (state !== 'busy') await this.remember(keyOf(file));
    }
    if (files.length === 0) return;
    const reading = this.read(intake, files, token).catch((error: unknown) => {
      if (!this.stopped)
        this.services.log.error({ file: files[0]?.name }, `Cannot handle a file: ${messageOf(error)}`);
    });
    this.tasks.add(reading, () => this.poller?.wake());
  }

  private async read(intake: Intake, files: Listed[], token: string): Promise<void> {
    const { clock, log } = this.services;
    const { lease } = this.reading;
    const keys = files.map(keyOf);
    for (const key of keys) this.known.set(key, Infinity);
    const renew = async () =>
      (await Promise.all(keys.map((key) => this.marks.renew(key, token, lease)))).every(Boolean);
    try {
      await holdLease({ clock, log, duration: lease }, renew, () =>
        this.inlet.deliver(intake, arrivalOf(files, this.reading)),
      );
      await Promise.all(keys.map((key) => this.remember(key)));
    } catch (error) {
      for (const key of keys) this.known.delete(key);
      await Promise.allSettled(keys.map((key) => this.marks.release(key, token)));
      throw error;
    }
  }

  private async remember(key: string): Promise<void> {
    await this.marks.finish(key, '', this.reading.remember);
    this.known.set(key, this.services.clock.now());
  }
}
