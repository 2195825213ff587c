// Between a route's values and the elements of a message.
import { invalid } from '../../core/errors.ts';
import { isPlainObject } from '../../core/values.ts';
import type { Shape } from '../../formats/xml/read.ts';
import { checkXmlName, xmlTextOf } from '../../formats/xml/write.ts';

const DEEPEST = 200;
export const ATTRIBUTES = '@';

function converterFor(type: string): Shape['convert'] {
  const checked =
    (pattern: RegExp, convert: (text: string) => unknown): Shape['convert'] =>
    (text, { name, line }) => {
      if (pattern.test(text.trim())) return convert(text.trim());
      throw invalid(`'${name}', on line ${line}, is not a valid ${type}`);
    };
  if (/^(int|short|byte|unsigned(Int|Short|Byte))$/.test(type)) return checked(/^[+-]?\d{1,15}$/, Number);
  if (/^(double|float)$/.test(type))
    return checked(/^([+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?INF|NaN)$/i, (text) =>
      Number(text.replace('INF', 'Infinity')),
    );
  if (type === 'boolean') return checked(/^(true|false|1|0)$/, (text) => text === 'true' || text === '1');
  return type === 'base64Binary' ? checked(/^[\w+/=\s]*$/, (text) => Buffer.from(text, 'base64')) : undefined;
}

/** `described` is the library's account of a type: its children, with `[]` after those that repeat, or `name|xs:base|facets`. */
function childrenIn(described: unknown) {
  const entries = Object.entries<unknown>(typeof described === 'object' ? { ...described } : {});
  return new Map(
    entries
      .filter(([key]) => !/^(target(NSAlias|Namespace)|\$.*)$/.test(key))
      .map(([key, inner], position) => [
        key.replace('[]', ''),
        { described: inner, isList: key.endsWith('[]'), position },
      ]),
  );
}

export function shapeOf(described: unknown, isList = false): Shape {
  const children = childrenIn(described);
  const [name = '', base = name] = typeof described === 'string' ? described.split('|') : [];
  return {
    isList,
    bare: true,
    lists: [...children].flatMap(([key, child]) => (child.isList ? key : [])),
    child: (inner) => shapeOf(children.get(inner)?.described, children.get(inner)?.isList),
    convert:
      children.size > 0 ? (text) => (text.trim() === '' ? {} : text) : converterFor(base.replace(/^.*:/, '')),
  };
}

/** The library writes a name as it is, and text too if that looks like CDATA. So it gets only what is safe with it. */
export function writable(value: unknown, name: string, described: unknown, depth = 0): unknown {
  if (value === null || value === undefined) return value;
  if (depth > DEEPEST) throw invalid(`The body is circular, or nested over ${DEEPEST} deep`);
  if (Array.isArray(value)) return value.map((item) => writable(item, name, described, depth + 1));
  if (!isPlainObject(value)) {
    const text = xmlTextOf(value, name);
    return text.startsWith('<![CDATA[') ? `<![CDATA[${text.replaceAll(']]>', ']]]]><![CDATA[>')}]]>` : text;
  }
  // The library keeps the schema's order only for a type that has a name.
  const children = childrenIn(described);
  const position = (key: string): number => children.get(key)?.position ?? children.size;
  const fields = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .sort(([first], [second]) => position(first) - position(second));
  const attributes = fields.flatMap(([key, item]) => {
    if (!key.startsWith('@') || item === null) return [];
    const text = xmlTextOf(item, key);
    if (text.startsWith('<![CDATA[')) throw invalid(`'${key}' cannot begin with <![CDATA[`);
    return [[checkXmlName(key.slice(1)), text] as const];
  });
  const elements = fields.flatMap(([key, item]) => {
    if (key.startsWith('@')) return [];
    if (['_xml', '_xmlns', '__proto__', 'hasOwnProperty'].includes(key))
      throw invalid(`'${key}' cannot name an element`);
    return [
      [
        key === '#text' ? '$value' : checkXmlName(key),
        writable(item, key, children.get(key)?.described, depth + 1),
      ] as const,
    ];
  });
  return Object.fromEntries(
    attributes.length > 0 ? [[ATTRIBUTES, Object.fromEntries(attributes)], ...elements] : elements,
  );
}
