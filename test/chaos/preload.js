// Loaded into each worker of a chaos run. It reports the worker's vitals, and can plant a defect in its engine.
import { existsSync, readdirSync } from 'node:fs';
import { register } from 'node:module';

if (process.env.CHAOS_DEFECT) register('./defects.js', import.meta.url, { data: process.env.CHAOS_DEFECT });

process.on('message', () => {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const handles = existsSync('/proc/self/fd')
    ? readdirSync('/proc/self/fd')
    : process.getActiveResourcesInfo();
  process.send({ heap: heapUsed + arrayBuffers, handles: handles.length });
});
