import { onTestFinished, vi } from 'vitest';
import { loadLimits } from '../../shared/core/limits.ts';

/** Until the test ends. Each name is that of a variable, after `DROVER_MAX_`. */
export function setLimits(values: Record<string, string | number>): void {
  for (const [name, value] of Object.entries(values)) vi.stubEnv(`DROVER_MAX_${name}`, String(value));
  onTestFinished(() => {
    vi.unstubAllEnvs();
    loadLimits();
  });
  loadLimits();
}
