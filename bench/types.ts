import assert from 'node:assert/strict';
import { join } from 'node:path';
import ts from 'typescript';
import { median } from './harness/measure.ts';

const ROOT = join(import.meta.dirname, '..');
const FILE = join(ROOT, 'bench/long-route.ts');
const ROUNDS = 5;

/** Ten steps, each of which changes the body's type or has a block. The route has them five times. */
const tenSteps = (round: number): string => `
  .map(({ body }) => ({ ...body, n${round}: body.n + 1 }))
  .filter(({ body }) => body.n${round} > 0)
  .enrich(names, { request: ({ body }) => ({ n: body.n }), merge: ({ body }, name) => ({ ...body, name${round}: name }) })
  .choice((c) => c.when(({ body }) => body.n > 1, (b) => b.to(out)).otherwise((b) => b.log('Small')))
  .multicast([(b) => b.map(({ body }) => body.n), out], { merge: ({ body }, [first]) => ({ ...body, first${round}: first }) })
  .try((b) => b.to(out), (c) => c.catch(RangeError, (b) => b.setHeader('failed', true)))
  .throttle({ rate: 10, by: ({ body }) => body.name${round} })
  .split(({ body }) => [body.n], (b) => b.map(({ body }) => body.toFixed()), { merge: ({ body }, all) => ({ ...body, all${round}: all }) })
  .circuitBreaker((b) => b.to(out), { fallback: (b) => b.wireTap(out) })
  .to(out)`;

const SOURCE = `import { json, queue, route, service, text } from 'drover';
const out = queue('out', json<{ n: number }>());
const names = service('names', { request: json<{ n: number }>(), reply: text() });
route('long').from(out)${[1, 2, 3, 4, 5].map(tenSteps).join('')}.map(({ body }) => body.name5.wrong);`;

/** Checks a route of 50 steps against the built package, as a user's compiler does. */
export function benchTypes(): Promise<void> {
  const options = {
    strict: true,
    skipLibCheck: true,
    noEmit: true,
    module: ts.ModuleKind.NodeNext,
    types: ['node'],
  };
  const rounds = Array.from({ length: ROUNDS }, () => {
    const host = ts.createCompilerHost(options);
    const readFile = host.readFile.bind(host);
    host.readFile = (name) => (name === FILE ? SOURCE : readFile(name));
    const began = performance.now();
    const program = ts.createProgram([FILE], options, host);
    const loaded = performance.now();
    const faults = program.getSemanticDiagnostics(program.getSourceFile(FILE));
    // The one fault is at the very end, so the type has come through every step.
    assert.deepEqual(
      faults.map(({ messageText }) => messageText),
      ["Property 'wrong' does not exist on type 'string'."],
    );
    return { load: Math.round(loaded - began), check: Math.round(performance.now() - loaded) };
  });
  const checks = rounds.map(({ check }) => check);
  console.table({
    first: rounds[0],
    median: { load: median(rounds.map(({ load }) => load)), check: median(checks) },
  });
  return Promise.resolve();
}
