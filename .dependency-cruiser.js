// Imports run one way: a folder may import only from the layers below its own.
const LAYERS = [
  ['cli', 'shared/testing'],
  ['shared/operations', 'shared/worker'],
  ['shared/fleet'],
  ['shared/route'],
  ['shared/patterns', 'shared/endpoints'],
  ['shared/brokers', 'shared/state', 'shared/formats', 'shared/expressions'],
  ['shared/core'],
];

const anyOf = (folders) => `^(${folders.join('|')})/`;

const direction = LAYERS.flatMap((layer, depth) =>
  layer.map((folder) => ({
    name: 'imports-run-downward',
    from: { path: anyOf([folder]) },
    to: {
      path: '^(cli|shared|workers|topology)/',
      // The CLI hands the public API to the fleet file that it loads.
      pathNot: [
        anyOf([folder, ...LAYERS.slice(depth + 1).flat()]),
        ...(folder === 'cli' ? ['^shared/index\\.ts$'] : []),
      ],
    },
  })),
);

const rules = [
  ...direction,
  { name: 'no-cycles', from: {}, to: { circular: true } },
  { name: 'no-unresolved', from: {}, to: { couldNotResolve: true } },
  {
    name: 'patterns-and-endpoints-know-only-the-ports',
    from: { path: anyOf(['shared/patterns', 'shared/endpoints', 'shared/route', 'shared/worker']) },
    to: { path: '^shared/(brokers|state)/[^/]+/' },
  },
  {
    name: 'clients-stay-in-their-adapters',
    from: { pathNot: anyOf(['shared/brokers/rabbitmq', 'shared/state/redis']) },
    to: { path: 'node_modules/(amqplib|ioredis)/' },
  },
  {
    name: 'workers-use-only-the-public-api',
    from: { path: '^workers/' },
    to: { pathNot: ['^shared/index\\.ts$', '^topology/'] },
  },
  {
    name: 'topology-uses-only-the-public-api',
    from: { path: '^topology/' },
    to: { path: '^(cli|shared)/', pathNot: '^shared/index\\.ts$' },
  },
];

export default {
  forbidden: rules.map((rule) => ({ ...rule, severity: 'error' })),
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default'],
    },
  },
};
