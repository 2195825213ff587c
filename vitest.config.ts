import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { LongestFirst } from './test/support/longest-first.ts';

const source = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const CRASHES = 'test/servers/crashes.test.ts';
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
  // These mostly wait, for restarts, leases and heartbeats.
  {
    name: 'servers',
    include: ['test/servers/**/*.test.ts', EXAMPLES_WITH_BROKERS],
    exclude: [CRASHES],
    ...onServers,
    maxWorkers: 4,
  },
  // Apart, because they fill every core, and a lease in another test could run out.
  { name: 'crashes', include: [CRASHES, 'test/chaos/*.test.ts'], ...onServers },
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
