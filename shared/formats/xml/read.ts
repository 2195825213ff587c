import { XmlElement, XmlText } from 'libxml2-wasm';
import { limits, tooDeep } from '../../core/limits.ts';

export const SCHEMA_INSTANCE = 'http://www.w3.org/2001/XMLSchema-instance';

/** What is known of an element beforehand. */
export interface Shape {
  child(name: string): Shape;
  /** It may be repeated, so it is a list even when there is one. */
  readonly isList: boolean;
  /** Its text as a value. */
  convert?(text: string, element: XmlElement): unknown;
  convertAttribute?(name: string, text: string, element: XmlElement): unknown;
  /** The shape of an element that may state a type of its own. */
  of?(element: XmlElement): Shape;
  /** The children that are lists even when there are none. */
  readonly lists?: readonly string[];
  /** Its namespaces are known too, so they are left out. */
  readonly bare?: boolean;
}

export function childrenOf(element: XmlElement): XmlElement[] {
  const children = [];
  for (let node = element.firstChild; node; node = node.next)
    if (node instanceof XmlElement) children.push(node);
  return children;
}

function ownText(element: XmlElement): string {
  let text = '';
  for (let node = element.firstChild; node; node = node.next)
    if (node instanceof XmlText) text += node.content;
  return text;
}

/** With the declarations of the prefixes that they use, so that the value can be written again. */
function attributesOf(element: XmlElement, shape: Shape): [string, unknown][] {
  return element.attrs.flatMap(({ name, prefix, namespaceUri, value }) => {
    const typePrefix =
      namespaceUri === SCHEMA_INSTANCE && name === 'type' ? /^(.+):/.exec(value)?.[1] : undefined;
    const declared = [prefix, typePrefix].filter((each) => each && each !== 'xml') as string[];
    return [
      ...declared.map<[string, unknown]>((each) => [
        `@xmlns:${each}`,
        element.namespaceForPrefix(each) ?? '',
      ]),
      [
        prefix ? `@${prefix}:${name}` : `@${name}`,
        shape.convertAttribute?.(name, value, element) ?? value,
      ] as [string, unknown],
    ];
  });
}

/** Elements go by their local names, so the prefixes that a sender chose change nothing. */
export function valueOf(element: XmlElement, expected: Shape, outerNamespace = '', depth = 0): unknown {
  if (depth > limits.nesting) throw tooDeep('The XML is');
  const shape = expected.of?.(element) ?? expected;
  const { namespaceUri } = element;
  const isNil = element.attrs.some(
    (each) => each.name === 'nil' && each.namespaceUri === SCHEMA_INSTANCE && /^(true|1)$/.test(each.value),
  );
  if (isNil) return null;

  const fields = new Map<string, unknown>(
    namespaceUri === outerNamespace || shape.bare ? [] : [['@xmlns', namespaceUri]],
  );
  for (const [name, value] of attributesOf(element, shape)) fields.set(name, value);
  for (const name of shape.lists ?? []) fields.set(name, []);
  const children = childrenOf(element);
  for (const child of children) {
    const { name } = child;
    const inner = shape.child(name);
    const [value, before] = [valueOf(child, inner, namespaceUri, depth + 1), fields.get(name)];
    if (Array.isArray(before)) before.push(value);
    else fields.set(name, fields.has(name) ? [before, value] : inner.isList ? [value] : value);
  }

  const text = ownText(element);
  const converted = children.length === 0 && shape.convert ? shape.convert(text, element) : text;
  if (fields.size === 0) return converted;
  if (text.trim() !== '') fields.set('#text', converted);
  return Object.fromEntries(fields);
}

export function shapeWithLists(lists: readonly string[], name = ''): Shape {
  return { isList: lists.includes(name), child: (inner) => shapeWithLists(lists, inner) };
}
