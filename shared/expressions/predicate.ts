import { messageOf } from '../core/errors.ts';
import { suggest } from '../core/options.ts';
import type { Settings } from '../core/settings.ts';
import { FIXED_OPERATORS, isTrue, numberOf, OPERATORS } from './operators.ts';
import { type Read, readReference } from './references.ts';
import { Scanner } from './scanner.ts';
import { joinPieces, PLACEHOLDER_HERE, readPieces } from './template.ts';

const DEEPEST = 50;
const CONSTANTS: Record<string, unknown> = { true: true, false: false, null: null };

interface Operand {
  readonly read: Read;
  /** Set if it is text that no message has a part in. */
  readonly fixed?: string | undefined;
}

/** Compiles a test such as `${body.total} > 100 && ${header.region} in 'eu,us'`. */
export function predicate(source: string, settings: Settings): Read<boolean> {
  const scanner = new Scanner(source);
  const test = new PredicateReader(scanner, settings).junction(0);
  if (!scanner.done) scanner.fail(source[scanner.at] === ')' ? 'This ) closes nothing' : 'Expected && or ||');
  return test;
}

class PredicateReader {
  constructor(
    private readonly scanner: Scanner,
    private readonly settings: Settings,
  ) {}

  /** Camel ranks `&&` and `||` equally and JavaScript does not, so a mix of them must have parentheses. */
  junction(depth: number): Read<boolean> {
    const { scanner } = this;
    const tests = [this.term(depth)];
    let joiner: string | undefined;
    for (let match; (match = scanner.take(/&&|\|\|/y));) {
      if (match[0] !== (joiner ??= match[0]))
        scanner.fail('Use parentheses to say which of && and || comes first', match.index);
      tests.push(this.term(depth));
    }
    return joiner === '||'
      ? (message, scope) => tests.some((test) => test(message, scope))
      : (message, scope) => tests.every((test) => test(message, scope));
  }

  private term(depth: number): Read<boolean> {
    const { scanner } = this;
    scanner.skipSpace();
    const at = scanner.at;
    if (depth > DEEPEST) scanner.fail(`An expression may nest ${DEEPEST} deep at most`);
    if (scanner.skip('!')) return negated(this.term(depth + 1));
    const grouped = scanner.skip('(');
    const test = grouped ? this.junction(depth + 1) : this.comparison();
    if (grouped && !scanner.skip(')'))
      scanner.fail(
        scanner.done ? 'This ( is never closed' : 'Expected &&, || or )',
        scanner.done ? at : scanner.at,
      );
    scanner.skipSpace();
    return test;
  }

  private comparison(): Read<boolean> {
    const { scanner } = this;
    const { read: left } = this.operand();
    const operator = scanner.take(/(!(?=[a-z]|=~|~~))?([a-zA-Z]+|[=!<>~]+)/y);
    if (!operator) return (message, scope) => isTrue(left(message, scope));
    const [, not, name = ''] = operator;
    const test = this.applied(name, operator.index, left);
    return not ? negated(test) : test;
  }

  private applied(name: string, at: number, left: Read): Read<boolean> {
    const { scanner } = this;
    const known = [...Object.keys(OPERATORS), ...Object.keys(FIXED_OPERATORS)];
    if (!known.includes(name)) scanner.fail(`'${name}' is not an operator. ${suggest(name, known)}`, at);
    scanner.skipSpace();
    const rightAt = scanner.at;
    const { read: right, fixed } = this.operand();
    const plain = OPERATORS[name];
    if (plain) return (message, scope) => plain(left(message, scope), right(message, scope));

    if (fixed === undefined) return scanner.fail(`${name} takes text in quotes, with no \${}`, rightAt);
    try {
      const test = FIXED_OPERATORS[name]?.(fixed);
      return (message, scope) => test?.(left(message, scope)) === true;
    } catch (error) {
      return scanner.fail(messageOf(error), rightAt);
    }
  }

  private operand(): Operand {
    const operand = this.bareOperand();
    this.scanner.skipSpace();
    return operand;
  }

  private bareOperand(): Operand {
    const { scanner, settings } = this;
    const at = scanner.at;
    if (scanner.skip('${')) return { read: readReference(scanner) };

    const quote = scanner.take(/['"]/y)?.[0];
    const placeholder = quote ? undefined : scanner.take(PLACEHOLDER_HERE)?.[0];
    if (quote || placeholder) {
      const pieces = placeholder ? [placeholder] : readPieces(scanner, quote);
      if (quote && !scanner.skip(quote)) scanner.fail('This quote is never closed', at);
      const plain = pieces.every((piece) => typeof piece === 'string');
      return {
        read: joinPieces(pieces, settings),
        fixed: plain ? settings.fill(pieces.join('')) : undefined,
      };
    }
    const word = scanner.take(/[\w.-]*/y)?.[0] ?? '';
    const value = Object.hasOwn(CONSTANTS, word) ? CONSTANTS[word] : numberOf(word);
    if (value === undefined)
      scanner.fail("Expected a value: ${body.name}, 'text' in quotes, a number, true, false or null", at);
    return { read: () => value };
  }
}

const negated =
  (test: Read<boolean>): Read<boolean> =>
  (message, scope) =>
    !test(message, scope);
