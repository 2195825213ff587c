import { constants } from 'node:os';

/** npm passes on a Ctrl-C that the terminal has already delivered, so one press can arrive twice. */
const SAME_PRESS = 1000;

/** Resolves at the first request to stop. A later Ctrl-C ends the process at once, which loses nothing either. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const stop = (signal?: unknown): void => {
      firstAt ??= Date.now();
      if (signal === 'SIGINT' && Date.now() - firstAt > SAME_PRESS)
        process.exit(128 + constants.signals.SIGINT);
      resolve();
    };
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, stop);
    // A child of `drover up` does not outlive it.
    if (process.send) process.on('disconnect', stop);
    if (process.send && !process.connected) stop();
  });
}

/** Aborts at the first request to stop. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  void stopRequested().then(() => {
    controller.abort();
    setTimeout(
      () => console.error('Waiting for the broker. Another Ctrl-C ends it at once.'),
      SAME_PRESS,
    ).unref();
  });
  return controller.signal;
}
