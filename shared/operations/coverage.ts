import { AssertionError } from 'node:assert';
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ConfigError, messageOf } from '../core/errors.ts';
import type { Exchange, Processor } from '../core/exchange.ts';
import { freshId } from '../core/ids.ts';
import { isPending } from '../core/maybe-async.ts';
import type { Branch, RouteDefinition, Step } from '../core/steps.ts';
import { allRoutes, type Fleet } from '../fleet/fleet.ts';

/** A step, or one way through a step. `name` is unique in the fleet, as in `price: choice1 when 2`. */
interface Point {
  readonly name: string;
  readonly route: string;
  /** For a branch that is a block. */
  readonly block?: readonly Step[];
}

/** A fleet's own handlers are in every route, and one route is enough to reach them. */
const FLEET = '(the fleet)';
const nameOf = (route: string, what: string): string =>
  `${what.startsWith('fleet.') ? FLEET : route}: ${what}`;

function branchName({ kind }: Step, { test, match, role }: Branch, at: number): string | undefined {
  if (kind === 'choice') return test === undefined ? 'otherwise' : `when ${at + 1}`;
  return match ? `catch ${at}` : role === 'fallback' ? role : undefined;
}

function pointsOf({ name: route, steps, handlers }: RouteDefinition): Point[] {
  const point = (what: string, block?: readonly Step[]): Point => {
    const name = nameOf(route, what);
    return { name, route: name.slice(0, name.indexOf(': ')), block };
  };
  const within = (list: readonly Step[]): Point[] =>
    list.flatMap((step) => {
      const branches = 'branches' in step ? step.branches : [];
      const inner = branches.flatMap((branch, at) => {
        const name = branchName(step, branch, at);
        return [...(name ? [point(`${step.id} ${name}`, branch.steps)] : []), ...within(branch.steps)];
      });
      return [point(step.id), ...inner, ...(hasOtherWay(step) ? [point(otherWay(step))] : [])];
    });
  const ofHandlers = handlers.flatMap((handler) => {
    const { kind, inherited } = handler;
    const number =
      handlers.filter((other) => other.kind === kind && other.inherited === inherited).indexOf(handler) + 1;
    return [point(`${inherited ? 'fleet.' : ''}${kind} ${number}`, handler.steps), ...within(handler.steps)];
  });
  return [...within(steps), ...ofHandlers];
}

/** The way that has no block: a filter's drop, and a choice with no otherwise. */
const hasOtherWay = (step: Step): boolean =>
  step.kind === 'filter' || (step.kind === 'choice' && step.branches.every(({ test }) => test !== undefined));

const otherWay = ({ id, kind }: Step): string => `${id} ${kind === 'filter' ? 'drops' : 'takes no branch'}`;

/** Notes what a running fleet reaches. */
export class CoverageProbes {
  readonly reached = new Set<string>();
  /** The choices in which each exchange has taken a branch. */
  private readonly taken = new WeakMap<Exchange, Set<string>>();

  step(route: string, step: Step, processor: Processor): Processor {
    const name = nameOf(route, step.id);
    const watchesEnd = hasOtherWay(step);
    return (exchange) => {
      this.reached.add(name);
      if (!watchesEnd) return processor(exchange);
      const ended = (failed: boolean): void => {
        const here = exchange.step === step.id;
        const other =
          step.kind === 'filter'
            ? here && exchange.ended === 'filtered'
            : !(failed && here) && !this.taken.get(exchange)?.has(name);
        if (other) this.reached.add(nameOf(route, otherWay(step)));
      };
      const fail = (error: unknown): never => {
        ended(true);
        throw error;
      };
      try {
        const running = processor(exchange);
        return isPending(running) ? running.then(() => ended(false), fail) : ended(false);
      } catch (error) {
        return fail(error);
      }
    };
  }

  blocks(routes: readonly RouteDefinition[]): (steps: readonly Step[], processor: Processor) => Processor {
    const names = new Map(routes.flatMap(pointsOf).map(({ block, name }) => [block, name]));
    return (steps, processor) => {
      const name = names.get(steps);
      if (name === undefined) return processor;
      const owner = name.replace(/ when \d+$/, '');
      return (exchange) => {
        this.reached.add(name);
        this.taken.set(exchange, (this.taken.get(exchange) ?? new Set<string>()).add(owner));
        return processor(exchange);
      };
    };
  }
}

/** Which of a fleet's steps and branches tests have reached. A step that advice has replaced is not reached. */
export class Coverage {
  private readonly points: readonly Point[];
  private readonly reached = new Set<string>();

  /** @internal */
  constructor(fleet: Fleet) {
    this.points = [
      ...new Map(
        allRoutes(fleet)
          .flatMap(pointsOf)
          .map((point) => [point.name, point]),
      ).values(),
    ];
  }

  /** In reading order, as in `price: choice1 when 2`. */
  get missed(): string[] {
    return this.points.map(({ name }) => name).filter((name) => !this.reached.has(name));
  }

  /** A line for each route, with what it has missed below it. */
  report(): string {
    const routes = [...new Set(this.points.map(({ route }) => route))];
    return routes
      .flatMap((route) => {
        const own = this.points.filter((point) => point.route === route);
        const missed = own.filter(({ name }) => !this.reached.has(name));
        const lines = missed.map(({ name }) => `  not reached: ${name.slice(route.length + 2)}`);
        return [`${route}: ${own.length - missed.length} of ${own.length} steps and branches`, ...lines];
      })
      .join('\n');
  }

  /** Throws, with the report, unless every step and branch has been reached. */
  assertComplete(): void {
    if (this.missed.length > 0)
      throw new AssertionError({ message: `Some steps or branches were not reached.\n${this.report()}` });
  }

  /** @internal */
  add(reached: Iterable<string>): this {
    for (const name of reached) this.reached.add(name);
    return this;
  }
}

/** Adds up the tests that are given it as their option `coverage`, as each one stops. */
export const routeCoverage = (fleet: Fleet): Coverage => new Coverage(fleet);

const fileStart = (fleet: string): string => `${fleet}@`;

/** A file for each test, so that tests in several processes need no lock. */
export async function saveCoverage(
  folder: string,
  fleet: string,
  reached: ReadonlySet<string>,
): Promise<void> {
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, `${fileStart(fleet)}${freshId()}.txt`), [...reached].join('\n'));
}

export async function loadCoverage(folder: string, fleet: Fleet): Promise<Coverage> {
  const coverage = new Coverage(fleet);
  try {
    const names = (await readdir(folder)).filter((name) => name.startsWith(fileStart(fleet.name)));
    if (names.length === 0) throw new Error(`it has nothing of the fleet '${fleet.name}'`);
    for (const name of names) coverage.add((await readFile(join(folder, name), 'utf8')).split(/\r?\n/));
  } catch (cause) {
    throw new ConfigError(
      `Cannot read the coverage in ${folder}: ${messageOf(cause)}. Run the tests with DROVER_COVERAGE set to it`,
    );
  }
  return coverage;
}
