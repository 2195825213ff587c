import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { tlsOptions, usesTls } from '../../core/tls.ts';

export function openSocket(url: URL): Socket {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const tls = tlsOptions(url);
  if (!usesTls(url)) return connectTcp({ host, port: Number(url.port || 61613) });
  return connectTls({
    ...tls,
    host,
    port: Number(url.port || 61612),
    ...(!isIP(host) && { servername: host }),
  });
}

/**
 * Classic leaves Nagle's algorithm on, so a frame that follows another waits until TCP acknowledges the first,
 * which takes 40 ms if nothing is sent back. A heartbeat carries that acknowledgement at once.
 */
export function acknowledgePromptly(socket: Socket): void {
  let writtenAtRead: number | undefined;
  const nudge = (): void => {
    if (socket.writable && socket.bytesWritten === writtenAtRead) socket.write('\n');
    writtenAtRead = undefined;
  };
  socket.prependListener('data', () => {
    if (writtenAtRead === undefined) setImmediate(nudge);
    writtenAtRead = socket.bytesWritten;
  });
}
