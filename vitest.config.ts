import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { LongestFirst } from './test/support/longest-first.ts';

const source = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const EXAMPLES_WITH_SERVERS = 'examples/with-servers/*.test.ts';
const EXAMPLES_WITH_BROKERS = 'examples/with-brokers/*.test.ts';
const onServers = { globalSetup: 'test/support/global-setup.ts', testTimeout: 120_000, hookTimeout: 120_000 };

const projects = [
  {
    name: 'unit',
    include: ['test/{unit,fleet}/**/*.test.ts', 'examples/**/*.test.?s'],
    exclude: [EXAMPLES_WITH_SERVERS, EXAMPLES_WITH_BROKERS],
    testTimeout: 30_000,
    isolate: false,
  },
  { name: 'manual', include: ['test/manual/*.test.ts'], testTimeout: 120_000 },
  {
    name: 'endpoints',
    include: ['test/endpoints/*.test.ts', EXAMPLES_WITH_SERVERS],
    ...onServers,
    globalSetup: 'test/endpoints/global-setup.ts',
    isolate: false,
  },
  { name: 'console', include: ['test/console/*.test.ts'], testTimeout: 120_000, hookTimeout: 120_000 },
  // More workers than cores, since these and the faults often wait, for restarts, leases and heartbeats.
  {
    name: 'servers',
    include: ['test/servers/*.test.ts', EXAMPLES_WITH_BROKERS],
    ...onServers,
    maxWorkers: 4,
    isolate: false,
  },
  { name: 'faults', include: ['test/{faults,chaos}/*.test.ts'], ...onServers, maxWorkers: 3 },
  {
    name: 'interop',
    include: ['test/interop/*.test.ts'],
    ...onServers,
    globalSetup: [onServers.globalSetup, 'test/interop/global-setup.ts'],
  },
];

export default defineConfig({
  resolve: {
    alias: { 'drover/testing': source('shared/testing/index.ts'), drover: source('shared/index.ts') },
  },
  test: {
    sequence: { sequencer: LongestFirst },
    projects: projects.map((test, groupOrder) => ({
      extends: true as const,
      test: { maxWorkers: 2, ...test, sequence: { groupOrder } },
    })),
  },
});
