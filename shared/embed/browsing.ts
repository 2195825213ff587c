import { z } from 'zod';
import type { Endpoint } from '../core/endpoint.ts';
import { booleanOption, numberOption, parseOptions } from '../core/options.ts';
import type { FleetAccess } from '../operations/access.ts';
import { Look, type Shown, testOf } from '../operations/browse.ts';
import { openBrowsable } from '../operations/browsable.ts';

export interface BrowseOptions<Body> {
  /** How many to give. The default is all. */
  readonly limit?: number;
  /** A test, or an expression such as `'${body.total} > 100'`. The whole queue is looked through. */
  readonly where?: string | ((message: Shown<Body>) => boolean);
  /** Looks even if that could destroy messages. */
  readonly force?: boolean;
}

const browseOptions = z.object({ limit: numberOption(1).optional(), force: booleanOption().optional() });

/** One look at a queue. Each body is as it was sent: no schema checks or changes it, and one that cannot be read is text or bytes. */
export class Browsing<Body> implements AsyncIterable<Shown<Body>> {
  private look: Look | undefined;

  /** @internal */
  constructor(
    private readonly queue: Endpoint | string,
    private readonly options: BrowseOptions<Body>,
    private readonly access: FleetAccess,
  ) {}

  /** Once it has ended: how many messages it looked at. */
  get seen(): number {
    return this.look?.seen ?? 0;
  }

  /** Once it has ended: how many were waiting. Undefined if the broker cannot tell. */
  get waiting(): number | undefined {
    return this.look?.waiting;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Shown<Body>> {
    const { where, ...rest } = this.options;
    const { limit = Infinity, force } = parseOptions(browseOptions, rest, 'browse');
    const own =
      typeof where === 'function'
        ? ({ id, headers, body }: Shown) => where({ id, headers, body: body as Body })
        : undefined;
    const test = typeof where === 'string' ? testOf(where, this.access.graph.settings) : own;
    this.look = new Look(await openBrowsable(this.queue, this.access), { limit, force, test });
    for await (const { id, headers, body } of this.look) yield { id, headers, body: body as Body };
  }
}
