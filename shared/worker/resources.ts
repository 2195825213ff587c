import { createReadStream } from 'node:fs';
import type { Context, Resource, ResourceContext } from '../core/context.ts';
import { ConfigError, DroverError, messageOf } from '../core/errors.ts';

/** The open resources of one stage. */
export class Resources {
  private readonly values = new Map<Resource<unknown>, { value: unknown; opened: Resource<unknown> }>();

  constructor(private readonly context: Pick<Context, 'log' | 'settings'>) {}

  readonly use = <T>(resource: Resource<T>): T => {
    if (this.values.has(resource)) return this.values.get(resource)?.value as T;
    throw new DroverError(
      'DROVER_CONFIG',
      'The resource is not open. Add it to the route with .uses(resource)',
    );
  };

  async open(
    resources: readonly Resource<unknown>[],
    standIn = (resource: Resource<unknown>) => resource,
  ): Promise<void> {
    const { log, settings } = this.context;
    for (const resource of new Set(resources)) {
      // A streamed format fails only when it is iterated, so the file's name is added here.
      let reading: string | undefined;
      const read: ResourceContext['read'] = async (path, format) => {
        const { decode } = await format.open(settings);
        const file = (reading = settings.fill(path));
        return decode({ [Symbol.asyncIterator]: () => createReadStream(file)[Symbol.asyncIterator]() });
      };
      try {
        const opened = standIn(resource);
        this.values.set(resource, { value: await opened.open({ log, settings, read }), opened });
      } catch (cause) {
        throw new ConfigError(`${reading ? `Cannot read ${reading}: ` : ''}${messageOf(cause)}`, { cause });
      }
    }
  }

  /** The last to be opened is closed first. One that fails does not keep the others open. */
  async close(): Promise<void> {
    for (const [resource, { value, opened }] of [...this.values].reverse()) {
      this.values.delete(resource);
      try {
        await opened.close?.(value);
      } catch (error) {
        this.context.log.warn(`Cannot close a resource: ${messageOf(error)}`);
      }
    }
  }
}
