// Imports run one way: a folder may import only from the layers below its own.
const LAYERS = [
  ['cli', 'shared/testing', 'shared/embed'],
  ['shared/operations', 'shared/worker'],
  ['shared/fleet'],
  ['shared/route'],
  ['shared/patterns', 'shared/endpoints'],
  ['shared/brokers', 'shared/state', 'shared/formats'],
  ['shared/expressions'],
  ['shared/core'],
];

const CLIENTS = {
  amqplib: ['shared/brokers/rabbitmq'],
  stompit: ['shared/brokers/activemq'],
  undici: ['shared/endpoints/http/client'],
  pg: ['shared/endpoints/sql'],
  '@opentelemetry': ['shared/worker/tracing'],
  mqtt: ['shared/endpoints/mqtt'],
  bullmq: ['shared/brokers/bullmq'],
  ioredis: ['shared/brokers/bullmq', 'shared/state/redis'],
};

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
        // BullMQ reaches Redis the way the store does.
        ...(folder === 'shared/brokers' ? ['^shared/state/redis/dial\\.ts$'] : []),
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
  ...Object.entries(CLIENTS).map(([client, folders]) => ({
    name: 'clients-stay-in-their-adapters',
    from: { pathNot: anyOf(folders) },
    to: { path: `^node_modules/${client}/` },
  })),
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
