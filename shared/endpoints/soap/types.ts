// What the schemas say of a message's elements: their namespaces and order, which repeat, and what their text is.
import type { XmlElement } from 'libxml2-wasm';
import { invalid } from '../../core/errors.ts';
import { entryOf } from '../../core/values.ts';
import { childrenOf, SCHEMA_INSTANCE, type Shape } from '../../formats/xml/read.ts';

export const XML_SCHEMA = 'http://www.w3.org/2001/XMLSchema';

/** A node of a schema, or of a WSDL's message, as data. */
export interface Definition {
  readonly kind: string;
  readonly name: string;
  /** Of an element. */
  readonly namespace: string;
  /** The key of what it refers to: its type, its base, or the element or group that it stands for. */
  readonly link: string | undefined;
  readonly repeats: boolean;
  /** What an empty element stands for. */
  readonly default?: string | undefined;
  readonly children: readonly Definition[];
}

type Prefixes = (prefix: string) => string | undefined;

export interface ElementShape extends Shape {
  /** Undefined for an element that the schema does not name. */
  readonly namespace: string | undefined;
  readonly order: readonly string[];
  child(name: string): ElementShape;
  /** With the type that an `xsi:type` names. */
  as(type: string, prefixes: Prefixes): ElementShape;
}

/** The namespace of a schema, and whether its inner elements are in that too. */
export interface Home {
  readonly namespace: string;
  readonly qualified: boolean;
}

const keyOf = (kind: string, namespace: string, name: string): string =>
  `${kind.endsWith('Type') ? 'type' : kind} ${namespace} ${name}`;

function resolved(kind: string, qualified: string, prefixes: Prefixes): string {
  const [name = '', prefix = ''] = qualified.trim().split(':').reverse();
  return keyOf(kind, prefixes(prefix) ?? '', name);
}

export function definitionOf(node: XmlElement, home: Home = { namespace: '', qualified: false }): Definition {
  const given: Partial<Record<string, string>> = Object.fromEntries(
    node.attrs.map((each) => [each.name, each.value]),
  );
  const { name = '', element, ref = element, type, base = type, maxOccurs = '1', form } = given;
  const prefixes: Prefixes = (prefix) =>
    node.namespaces[prefix] ?? (node.doc.root.attr('targetNamespace') ? '' : home.namespace);
  const link = ref
    ? resolved(element ? 'element' : node.name, ref, prefixes)
    : base && resolved('type', base, prefixes);
  const qualified = form ? form === 'qualified' : home.qualified || node.parent?.name === 'schema';
  const [, namespace = '', own = ''] =
    ref && link ? link.split(' ') : ['', qualified ? home.namespace : '', name];
  return {
    kind: node.name,
    name: own,
    namespace,
    link,
    repeats: maxOccurs !== '1',
    default: given.default ?? given.fixed,
    children: childrenOf(node).map((child) => definitionOf(child, home)),
  };
}

export const definitionsIn = (schema: XmlElement, home: Home): [string, Definition][] =>
  definitionOf(schema, home).children.map((each) => [keyOf(each.kind, home.namespace, each.name), each]);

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

interface Content {
  readonly elements: Map<string, Definition>;
  readonly attributes: Map<string, Definition>;
  builtIn?: string;
}

export class Types {
  private readonly contents = new Map<Definition | undefined, Content>();

  constructor(private readonly definitions: ReadonlyMap<string, Definition>) {}

  shapeOf(element: Definition | undefined, type = element): ElementShape {
    const { elements, attributes, builtIn } = entryOf(this.contents, type, () => {
      const content: Content = { elements: new Map(), attributes: new Map() };
      if (type) this.gather(type, content, false, []);
      return content;
    });
    const isComplex =
      builtIn === undefined && (elements.size + attributes.size > 0 || type?.kind === 'message');
    const shape: ElementShape = {
      namespace: element?.namespace,
      isList: element?.repeats ?? false,
      bare: element !== undefined,
      order: [...elements.keys()],
      lists: [...elements].flatMap(([name, { repeats }]) => (repeats ? name : [])),
      child: (name) => this.shapeOf(elements.get(name)),
      as: (name, prefixes) =>
        this.shapeOf(element, this.definitions.get(resolved('type', name, prefixes)) ?? type),
      convert(given, node) {
        if (isComplex) return given.trim() === '' ? {} : given;
        const text = given || (element?.default ?? '');
        return converterFor(builtIn ?? '')?.(text, node) ?? text;
      },
      convertAttribute: (name, text, owner) => this.shapeOf(attributes.get(name)).convert?.(text, owner),
      of(node) {
        const stated = node.attrs.find(
          ({ name, namespaceUri }) => name === 'type' && namespaceUri === SCHEMA_INSTANCE,
        );
        return stated ? shape.as(stated.value, (prefix) => node.namespaces[prefix]) : shape;
      },
    };
    return shape;
  }

  /** Adds what is inside the node, its base first. `way` ends a schema that refers to itself. */
  private gather(node: Definition, content: Content, repeats: boolean, way: readonly Definition[]): void {
    if (way.includes(node)) return;
    const [, namespace, name] = node.link?.split(' ') ?? [];
    const linked = this.definitions.get(node.link ?? '');
    if (namespace === XML_SCHEMA && name !== 'anyType') content.builtIn = name;
    else if (linked) this.gather(linked, content, repeats, [...way, node]);
    for (const child of node.children) {
      const { kind, name: own } = child;
      const often = repeats || child.repeats;
      if (kind === 'element' || kind === 'part')
        content.elements.set(own, often ? { ...child, repeats: true } : child);
      else if (kind === 'attribute') content.attributes.set(own, child);
      else if (!['annotation', 'list', 'union'].includes(kind))
        this.gather(child, content, often, [...way, node]);
    }
  }
}
