import { readFileSync } from 'node:fs';

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)] ?? NaN;
}

export const median = (values: number[]): number => percentile(values, 0.5);

// These two read Linux's /proc, and give NaN elsewhere.

export function cpuSeconds(pid: number | undefined): number {
  const [user, system] = readProc(pid, 'stat').split(') ')[1]?.split(' ').slice(11, 13) ?? [];
  return (Number(user) + Number(system)) / 100;
}

export function peakMegabytes(pid: number | undefined): number {
  return Math.round((Number(/VmHWM:\s*(\d+)/.exec(readProc(pid, 'status'))?.[1]) * 1024) / 1e6);
}

function readProc(pid: number | undefined, file: string): string {
  return process.platform === 'linux' ? readFileSync(`/proc/${pid ?? 0}/${file}`, 'utf8') : '';
}
