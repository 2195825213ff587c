// stompit ships no types, and those on npm describe an older version. This is the part that is used.
declare module 'stompit' {
  import type { EventEmitter } from 'node:events';
  import type { Socket } from 'node:net';
  import type { Readable } from 'node:stream';

  interface IncomingFrame extends Readable {
    readonly headers: Record<string, string>;
  }

  interface ClientOptions {
    heartbeatDelayMargin: number;
    heartbeatOutputMargin: number;
    maxLineLength: number;
    maxHeaders: number;
  }

  class Client extends EventEmitter {
    constructor(socket: Socket, options: ClientOptions);
    /** Those of the CONNECTED frame. */
    readonly headers: Record<string, string | undefined>;
    readonly _incoming: EventEmitter & {
      _lineStringEncoding: BufferEncoding;
      _parse: () => void;
      _parseLine(): string | null;
    };
    connect(headers: Record<string, string | undefined>): void;
    setCommandHandler(command: string, handler: (frame: IncomingFrame) => void): void;
    destroy(error?: Error): void;
  }
}
