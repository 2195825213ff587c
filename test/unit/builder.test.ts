import { fleet, route } from 'drover';
import { describe, expect, it } from 'vitest';
import { allSteps } from '../../shared/core/steps.ts';
import { selectStages } from '../../shared/fleet/fleet.ts';

const base = route('stage').from('queue:in');
const idsOf = ({ definition }: { definition: any }) => allSteps(definition.steps).map(({ id }) => id);

describe('the builder', () => {
  it('leaves a chain as it was, so that routes can share a beginning', () => {
    const shared = base.map(() => 1);
    expect([shared.to('queue:a'), shared.log('b').id('note'), shared].map(idsOf)).toEqual([
      ['map1', 'to1'],
      ['map1', 'note'],
      ['map1'],
    ]);
    expect(shared.retry({ attempts: 2 }).definition.retry).toEqual({ attempts: 2 });
    expect(shared.definition.retry).toBeUndefined();
  });

  it('makes a frozen tree, with steps numbered by kind in reading order', () => {
    const built = base
      .to('queue:a')
      .choice((c) =>
        c
          .when(
            () => true,
            (b) => b.to('queue:b'),
          )
          .otherwise((b) => b.log('x').to('queue:c')),
      )
      .to('queue:d');
    const { steps } = built.definition;
    expect(idsOf(built)).toEqual(['to1', 'choice1', 'to2', 'log1', 'to3', 'to4']);
    expect([built.definition, steps, ...allSteps(steps)].every(Object.isFrozen)).toBe(true);
  });

  it.each<[string, () => unknown]>([
    ['"a b" cannot name a route', () => route('a b')],
    ['map takes a function', () => base.map(1 as any)],
    ["two steps with the id 'to1'", () => base.to('queue:a').log('x').id('to1').definition],
    ['must follow a step', () => base.id('x')],
    ['two retry policies', () => base.retry({}).retry({})],
    ['a branch must return the block', () => base.choice((c) => c.otherwise((() => undefined) as any))],
    ['retry belongs to the whole route', () => base.choice((c) => c.otherwise((b: any) => b.retry({})))],
    ["two routes named 'stage'", () => fleet({ name: 'f', routes: [base, base] })],
    ['routes[0] is not a route', () => fleet({ name: 'f', routes: [route('unfinished') as any] })],
  ])('says: %s', (message, build) => {
    expect(build).toThrow(message);
  });

  it('selects stages by name or wildcard, and suggests a name for a slip', () => {
    const routes = ['price', 'price.eu', 'priceXeu', 'archive'].map((name) => route(name).from('queue:in'));
    const select = (...patterns: string[]) =>
      selectStages(fleet({ name: 'f', routes }), patterns).map(({ name }) => name);
    expect(select('price.*', 'archiv?', 'archive')).toEqual(['price.eu', 'archive']);
    expect(() => select('prize')).toThrow("has no stage 'prize'. Did you mean 'price'?");
  });
});
