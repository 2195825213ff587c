import { XmlElement, XmlError, type XmlNode } from 'libxml2-wasm';
import { ConfigError, invalid } from '../../core/errors.ts';
import { withXml } from './document.ts';

export interface Selection {
  readonly namespaces?: Readonly<Record<string, string>>;
  /** With `xml`, an element is given whole, with the namespaces that it has from around it. */
  readonly as?: 'text' | 'xml';
}

/** All the results as text. One that is no set of nodes is a list of one. */
export function select(text: string, expression: string, { namespaces, as }: Selection) {
  const shown = (node: XmlNode): string =>
    as === 'xml' && node instanceof XmlElement ? standalone(node) : node.content;
  return withXml(text, (document): (string | number | boolean)[] => {
    let result;
    try {
      result = document.eval(expression, { ...namespaces });
    } catch (cause) {
      if (!(cause instanceof XmlError)) throw cause;
      throw new ConfigError(
        `The XPath ${expression} is not valid, or has a prefix that is not in namespaces`,
        { cause },
      );
    }
    return Array.isArray(result) ? result.map(shown) : [result];
  });
}

/** With the namespaces that it has from around it. */
export function standalone(element: XmlElement): string {
  const own = element.nsDeclarations;
  for (const [prefix, uri] of Object.entries(element.namespaces))
    if (!Object.hasOwn(own, prefix)) element.addNsDeclaration(uri, prefix || undefined);
  return element.toString({ format: false });
}

export function onlyOne<Item>(found: readonly Item[], expression: string): Item {
  if (found.length === 1) return found[0] as Item;
  throw invalid(`The XPath ${expression} finds ${found.length || 'nothing'}, where one is needed`);
}
