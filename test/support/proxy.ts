import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback relay in front of one of the tests' servers, whose links can be cut or frozen. */
export async function startProxy(serverUrl: string) {
  const target = new URL(serverUrl);
  const sockets = new Set<Socket>();
  const state = { refusing: false, frozen: false, cutAtNextReply: false };
  const cut = () => sockets.forEach((socket) => socket.destroy());

  const server = createServer({ noDelay: true }, (client) => {
    if (state.refusing) return void client.destroy();
    const upstream = connect({ port: Number(target.port), host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      sockets.add(from);
      from.on('error', () => undefined);
      from.on('close', () => sockets.delete(from) && to.destroy());
      from.on('data', (data) => {
        if (from === upstream && state.cutAtNextReply) {
          state.cutAtNextReply = false;
          cut();
        } else if (!state.frozen) to.write(data);
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    cut();
    server.close();
  });

  return {
    url: Object.assign(new URL(serverUrl), { port: (server.address() as AddressInfo).port }).href,
    cut,
    /** The server gets the next call, and its caller never hears of it. */
    cutAtNextReply: () => (state.cutAtNextReply = true),
    freeze: () => (state.frozen = true),
    goDown() {
      state.refusing = true;
      cut();
    },
    comeBack() {
      if (state.frozen) cut();
      state.refusing = state.frozen = false;
    },
  };
}
