import { readFileSync } from 'node:fs';

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)] ?? NaN;
}

export const median = (values: number[]): number => percentile(values, 0.5);

// These read Linux's /proc, and give NaN elsewhere.

export function cpuSeconds(pid: number | undefined): number {
  const [user, system] = readProc(pid, 'stat').split(') ')[1]?.split(' ').slice(11, 13) ?? [];
  return (Number(user) + Number(system)) / 100;
}

export function peakMegabytes(pid: number | undefined): number {
  return Math.round((Number(/VmHWM:\s*(\d+)/.exec(readProc(pid, 'status'))?.[1]) * 1024) / 1e6);
}

/** Of all cores. `stolen` is what a virtual machine's host gave to others. */
export function machineSeconds(): { busy: number; stolen: number; all: number } {
  const ticks = (readProc('.', 'stat').match(/\d+/g) ?? []).slice(0, 8).map((each) => Number(each) / 100);
  const [, , , idle = NaN, waiting = NaN, , , stolen = NaN] = ticks;
  const all = ticks.reduce((sum, each) => sum + each, 0);
  return { busy: all - idle - waiting - stolen, stolen, all };
}

function readProc(folder: number | string | undefined, file: string): string {
  return process.platform === 'linux' ? readFileSync(`/proc/${folder ?? 0}/${file}`, 'utf8') : '';
}

/** What the processes have used so far. */
export function usageOf(...programs: { pid: number | undefined }[]) {
  const sum = (read: (pid: number | undefined) => number) =>
    programs.reduce((total, { pid }) => total + read(pid), 0);
  return { at: performance.now(), cpu: sum(cpuSeconds), megabytes: sum(peakMegabytes), ...machineSeconds() };
}

type Usage = ReturnType<typeof usageOf>;

/** The figures for `count` of something, done between two readings. */
export const throughput = (unit: string, count: number, start: Usage, end: Usage) => ({
  [`${unit}/s`]: (count * 1000) / (end.at - start.at),
  'CPU µs': ((end.cpu - start.cpu) * 1e6) / count,
  'With servers': ((end.busy - start.busy) * 1e6) / count,
  'Peak MB': end.megabytes,
});

export function stolenPercent(start: ReturnType<typeof machineSeconds>, end = machineSeconds()): number {
  return Math.round((100 * (end.stolen - start.stolen)) / (end.all - start.all));
}
