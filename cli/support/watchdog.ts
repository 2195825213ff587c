import { url as debuggerUrl } from 'node:inspector';
import { Worker } from 'node:worker_threads';
import { formatDuration } from '../../shared/core/duration.ts';
import { limits, variableOf } from '../../shared/core/limits.ts';

const BEAT = 250;
const DEBUGGED = -1;

// It counts its own turns and not the time, so a process that was suspended as a whole is not taken for blocked.
// The first process of a container is immune to its own signals, so it is then ended through the inspector.
const WATCHER = `
  const { silence, most, line } = require('node:worker_threads').workerData;
  const watch = setInterval(() => {
    if (Atomics.load(silence, 0) === ${DEBUGGED} || Atomics.add(silence, 0, 1) < most) return;
    clearInterval(watch);
    try {
      require('node:fs').writeSync(2, JSON.stringify({ ...line, time: Date.now() }) + '\\n');
    } finally {
      process.kill(process.pid, 'SIGKILL');
      const session = new (require('node:inspector').Session)();
      session.connectToMainThread();
      session.post('Runtime.evaluate', { expression: 'process.exit(137)' });
    }
  }, ${BEAT});
`;

/**
 * Ends the process once its event loop has been blocked for too long, which no timeout can interrupt. That counts as a
 * crash, so a message that loops for ever is found and dead-lettered as any poison is.
 */
export function watchEventLoop(fields: object): void {
  const silence = new Int32Array(new SharedArrayBuffer(4));
  const beat = () => Atomics.store(silence, 0, debuggerUrl() ? DEBUGGED : 0);
  const msg = `The event loop has been blocked for over ${formatDuration(limits.blockedTime)}, the limit of ${variableOf('blockedTime')}. Ending the process`;
  const line = { level: 'error', pid: process.pid, ...fields, msg };
  const workerData = { silence, most: Math.ceil(limits.blockedTime / BEAT), line };
  beat();
  setInterval(beat, BEAT).unref();
  // With none of the process's preloads.
  new Worker(WATCHER, { eval: true, workerData, execArgv: [], env: {} }).unref();
}
