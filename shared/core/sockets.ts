import type { Writable } from 'node:stream';

/** Sends all the writes of one tick in one system call. It adds no wait. */
export function coalesceWrites(socket: Writable): void {
  const write = socket.write.bind(socket) as (...args: unknown[]) => boolean;
  const flush = (): void => {
    socket.uncork();
  };
  socket.write = (...args: unknown[]) => {
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(flush);
    }
    return write(...args);
  };
}
