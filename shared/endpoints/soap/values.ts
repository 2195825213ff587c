import { limits, tooDeep } from '../../core/limits.ts';
import { isPlainObject } from '../../core/values.ts';
import type { ElementShape } from './types.ts';

/** The value as `writeElement` takes it, with the namespaces and the order that the schema wants. */
export function arranged(value: unknown, expected: ElementShape, outerNamespace: string, depth = 0): unknown {
  if (value === undefined) return value;
  if (depth > limits.nesting) throw tooDeep('The body is circular, or');
  if (Array.isArray(value)) return value.map((item) => arranged(item, expected, outerNamespace, depth + 1));
  const fields = isPlainObject(value) ? value : value === null ? { '@xsi:nil': true } : { '#text': value };
  const { '@xmlns': namespace = expected.namespace ?? outerNamespace, ...rest } = fields as Record<
    string,
    string | undefined
  >;

  const type = Object.entries(rest).find(([key]) => /^@\w+:type$/.test(key))?.[1];
  const shape =
    typeof type === 'string'
      ? expected.as(type, (prefix) => (prefix ? rest[`@xmlns:${prefix}`] : namespace))
      : expected;
  const position = (key: string): number =>
    shape.order.includes(key) ? shape.order.indexOf(key) : shape.order.length;
  const inside = Object.entries(rest)
    .sort(([first], [second]) => position(first) - position(second))
    .map(([key, item]): [string, unknown] => [
      key,
      /^[@#]/.test(key) ? item : arranged(item, shape.child(key), namespace, depth + 1),
    ]);
  return Object.fromEntries(namespace === outerNamespace ? inside : [['@xmlns', namespace], ...inside]);
}
