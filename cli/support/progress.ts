const BAR = 24;

/** `share` is from 0 to 1. */
export function bar(share: number): string {
  const filled = Math.floor(Math.min(share, 1) * BAR);
  return `${'█'.repeat(filled)}${'░'.repeat(BAR - filled)} ${String(Math.floor(Math.min(share, 1) * 100)).padStart(3)}%`;
}

/** Shows one line that rewrites itself on a terminal, and a line every few seconds elsewhere. A short task shows none. */
export async function withProgress<T>(describe: () => string, task: () => Promise<T>): Promise<T> {
  const { isTTY } = process.stderr;
  const show = (): boolean => process.stderr.write(isTTY ? `\r\x1b[K  ${describe()}` : `  ${describe()}\n`);
  const timer = setInterval(show, isTTY ? 100 : 3000);
  try {
    return await task();
  } finally {
    clearInterval(timer);
    if (isTTY) process.stderr.write('\r\x1b[K');
  }
}
