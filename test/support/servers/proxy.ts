import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A loopback relay in front of one of the tests' servers, whose links can be cut, frozen, held or slowed. */
export async function openProxy(serverUrl: string) {
  const target = new URL(serverUrl);
  const sockets = new Set<Socket>();
  const state = { refusing: false, frozen: false, holding: false, cutAtNextReply: false, delay: 0 };
  const cut = () => sockets.forEach((socket) => socket.destroy());

  function relay(from: Socket, to: Socket, isReply: boolean): void {
    const late: (() => void)[] = [];
    // Each timer takes the oldest, so the order holds when the delay changes.
    const pass = (act: () => void) => {
      if (late.push(act) === 1 && state.delay === 0) late.shift()?.();
      else setTimeout(() => late.shift()?.(), state.delay);
    };
    sockets.add(from);
    from.on('error', () => undefined);
    from.on('close', () => sockets.delete(from) && pass(() => to.destroy()));
    from.on('data', (data) => {
      if (isReply && state.cutAtNextReply) {
        state.cutAtNextReply = false;
        cut();
      } else if (!state.frozen) pass(() => to.write(data));
    });
    if (state.holding) from.pause();
  }

  const server = createServer({ noDelay: true }, (client) => {
    if (state.refusing) return void client.destroy();
    const upstream = connect({ port: Number(target.port), host: '127.0.0.1', noDelay: true });
    relay(client, upstream, false);
    relay(upstream, client, true);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    url: Object.assign(new URL(serverUrl), { port: (server.address() as AddressInfo).port }).href,
    cut,
    /** The server gets the next call, and its caller never hears of it. */
    cutAtNextReply: () => (state.cutAtNextReply = true),
    /** What is sent meanwhile is lost. */
    freeze: () => (state.frozen = true),
    /** What is sent meanwhile arrives afterwards, as over a network that was parted. */
    hold() {
      state.holding = true;
      sockets.forEach((socket) => socket.pause());
    },
    slow: (milliseconds: number) => (state.delay = milliseconds),
    goDown() {
      state.refusing = true;
      cut();
    },
    comeBack() {
      if (state.frozen) cut();
      Object.assign(state, { refusing: false, frozen: false, holding: false, delay: 0 });
      sockets.forEach((socket) => socket.resume());
    },
    close() {
      cut();
      server.close();
    },
  };
}
