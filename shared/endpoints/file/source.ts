import type { Stats } from 'node:fs';
import { mkdir, rm, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { sleep } from '../../core/clock.ts';
import { ConfigError, ignore, messageOf } from '../../core/errors.ts';
import { holdLease } from '../../core/lease.ts';
import { deferred } from '../../core/maybe-async.ts';
import { Poller } from '../../core/poller.ts';
import { TaskGroup } from '../../core/task-group.ts';
import type { Intake, Lender, RunWork, Source } from '../../core/work.ts';
import type { EndpointServices } from '../scheme.ts';
import { FileBody } from './body.ts';
import { Claim } from './claim.ts';
import { fingerprint, WORK_FOLDER } from './disk.ts';
import { type Listed, Listing } from './listing.ts';
import { Stillness } from './stillness.ts';
import { FileWork, type FolderReading } from './work.ts';

/** Reads a folder that any number of replicas share. Each file is claimed by one of them. */
export class FileSource implements Source, Lender {
  /** Not the path: replicas may mount the folder in different places, and a file's id is unique anyway. */
  readonly name = 'file';
  readonly concurrency: number;
  private readonly claims: string;
  private readonly listing: Listing;
  private readonly silentHolders: Stillness;
  private readonly tasks = new TaskGroup();
  /** The ids of the claims that this replica is working on. */
  private readonly mine = new Set<string>();
  /** Settled files that no slot was free for. The first to be taken is last. */
  private backlog: Listed[] = [];
  private lookedAt = -Infinity;
  private poller: Poller | undefined;
  private lastLoan: Promise<unknown> = Promise.resolve();
  private stopped = false;

  private constructor(
    private readonly reading: FolderReading,
    private readonly services: EndpointServices,
  ) {
    this.concurrency = reading.concurrency;
    this.claims = join(reading.folder, WORK_FOLDER, 'claims', services.stage);
    this.listing = new Listing(reading, services.clock, services.log);
    this.silentHolders = new Stillness(services.clock, reading.lease);
  }

  static async open(reading: FolderReading, services: EndpointServices): Promise<FileSource> {
    const { folder, move, moveFailed, after } = reading;
    const source = new FileSource(reading, services);
    await mkdir(source.claims, { recursive: true }).catch((cause: unknown) => {
      throw new ConfigError(`Cannot use the folder ${folder}: ${messageOf(cause)}`, { cause });
    });
    for (const destination of [...(after === 'move' ? [move] : []), moveFailed].map((subfolder) =>
      resolve(folder, subfolder),
    )) {
      if (destination === folder)
        throw new ConfigError(`A file that is moved to ${folder} would be read again`);
      await mkdir(destination, { recursive: true });
      if ((await stat(destination)).dev !== (await stat(folder)).dev) {
        throw new ConfigError(`${destination} must be on the same file system as ${folder}`);
      }
    }
    return source;
  }

  get ready(): boolean {
    return !this.stopped && this.poller?.healthy === true;
  }

  start(intake: Intake): void {
    const { clock, log } = this.services;
    const { folder, poll } = this.reading;
    this.poller = new Poller({ clock, log, purpose: `read ${folder}`, every: poll }, async () => {
      // A freed slot wakes the poller too. That must not list a large folder again for each file.
      if (clock.now() - this.lookedAt >= poll || this.backlog.length === 0) {
        this.lookedAt = clock.now();
        await this.resumeClaims(intake);
        this.backlog = (await this.listing.settled()).reverse();
      }
      await this.claimNewFiles(intake);
    }).start();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.poller?.stop();
    await this.tasks.join();
  }

  /** One look at a time, so that callers do not race for the same file. */
  lend(use: RunWork): Promise<boolean> {
    const loan = this.lastLoan.then(() => this.lendNext(use));
    this.lastLoan = loan.catch(ignore);
    return loan;
  }

  private get hasRoom(): boolean {
    return !this.stopped && this.tasks.size < this.concurrency;
  }

  /** Claims whose retry is due, or whose holder has died. */
  private async dueClaims(): Promise<Claim[]> {
    await mkdir(this.claims, { recursive: true });
    const claims = (await Claim.list(this.claims)).filter(({ id }) => !this.mine.has(id));
    const renewals = await Promise.all(
      claims.map(async (claim) => [claim.path, await claim.renewedAt()] as const),
    );
    const silent = this.silentHolders.observe(renewals);
    const now = this.services.clock.now();
    return claims.filter(({ path, waitsUntil }) =>
      waitsUntil === undefined ? silent.has(path) : waitsUntil <= now,
    );
  }

  private async resumeClaims(intake: Intake): Promise<void> {
    for (const claim of await this.dueClaims()) {
      const resume = async (run: RunWork): Promise<void> => {
        const taken = this.stopped ? undefined : await claim.takeOver();
        if (taken) await this.process(taken, run);
      };
      if (!this.hasRoom) return;
      // If its holder died, this file may be why.
      this.launch(claim, claim.waitsUntil === undefined ? intake.alone(resume) : resume(intake.run));
    }
  }

  private async lendNext(use: RunWork): Promise<boolean> {
    const lent = (claim: Claim | undefined, settled?: readonly Listed[]): Promise<boolean> | false => {
      if (!claim) return false;
      const { promise, resolve } = deferred<boolean>();
      const task = this.process(claim, (work) => (resolve(true), use(work)), settled);
      this.launch(
        claim,
        task.finally(() => resolve(false)),
      );
      return promise;
    };
    for (const claim of await this.dueClaims()) if (await lent(await claim.takeOver())) return true;
    if (this.backlog.length === 0) this.backlog = (await this.listing.settled()).reverse();
    while (this.backlog.length > 0) if (await lent(...(await this.claimNext()))) return true;
    return false;
  }

  /** A marker goes with the last file that it stands for. */
  private async claimNext(): Promise<[Claim | undefined, Listed[]]> {
    const { folder, batch, maxFiles } = this.reading;
    const files = this.backlog.splice(batch ? -maxFiles : -1).reverse();
    const claim = await Claim.take(
      this.claims,
      folder,
      files.map(({ name }) => name),
    );
    for (const marker of new Set(files.flatMap((file) => file.marker ?? []))) {
      if (!claim || this.backlog.some((other) => other.marker === marker)) continue;
      await rm(marker, { force: true }).catch((error: unknown) => {
        this.services.log.warn(`Cannot remove ${marker}: ${messageOf(error)}`);
      });
    }
    return [claim, files];
  }

  /** A file that cannot be claimed is reported last, so that it holds up no other. */
  private async claimNewFiles(intake: Intake): Promise<void> {
    const failures: unknown[] = [];
    while (this.hasRoom && this.backlog.length > 0) {
      try {
        const [claim, files] = await this.claimNext();
        if (claim) this.launch(claim, this.process(claim, intake.run, files));
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  private launch({ id }: Claim, task: Promise<void>): void {
    this.mine.add(id);
    const logged = task.catch((error: unknown) => {
      this.services.log.error({ messageId: id }, `Cannot handle a claimed file: ${messageOf(error)}`);
    });
    this.tasks.add(logged, () => {
      this.mine.delete(id);
      if (this.backlog.length > 0) this.poller?.wake();
    });
  }

  private async process(claim: Claim, run: RunWork, settled: readonly Listed[] = []): Promise<void> {
    const { clock, log } = this.services;
    const names = await claim.fileNames();
    if (names.length === 0) {
      await claim.remove().catch(ignore);
      return;
    }
    const settledAs = new Map(settled.map(({ name, stats }) => [name, fingerprint(stats)]));
    const lease = { clock, log, duration: this.reading.lease };
    await holdLease(
      lease,
      () => claim.renew(clock.now()),
      async (revoked) => {
        const found: Listed[] = [];
        for (const name of names)
          found.push({ name, stats: await this.atRest(join(claim.path, name), settledAs.get(name)) });
        const files = this.listing
          .inOrder(found)
          .map(({ name, stats }) => new FileBody(name, join(claim.path, name), stats.size));
        const work = new FileWork(this.reading, this.services, claim, files, revoked);
        const ending = claim.crashes > 0 ? await claim.ending() : undefined;
        await (ending ? work.end(ending.reason) : run(work));
      },
    );
  }

  /** A new file may have taken the settled one's name just before the claim. */
  private async atRest(path: string, settledAs: string | undefined): Promise<Stats> {
    let stats = await stat(path);
    for (let last = settledAs; last !== undefined && last !== fingerprint(stats);) {
      last = fingerprint(stats);
      await sleep(this.services.clock, this.reading.settle);
      stats = await stat(path);
    }
    return stats;
  }
}
