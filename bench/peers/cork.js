/** Sends the writes of one tick in one system call. */
export function cork(socket) {
  const write = socket.write.bind(socket);
  socket.write = (chunk) => {
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return write(chunk);
  };
}
