// A WSDL and all that it imports, read once. Every link between them is rewritten, so that no library fetches anything.
import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { XmlAttribute, type XmlDocument, XmlElement } from 'libxml2-wasm';
import { ConfigError, messageOf, Reject } from '../../core/errors.ts';
import { withXml, xmlText } from '../../formats/xml/document.ts';
import { standalone } from '../../formats/xml/select.ts';
import { escapeXml } from '../../formats/xml/write.ts';
import type { Version } from './envelope.ts';
import { type Definition, definitionOf, definitionsIn, XML_SCHEMA } from './types.ts';

const NAMESPACES = {
  wsdl: 'http://schemas.xmlsoap.org/wsdl/',
  soap: 'http://schemas.xmlsoap.org/wsdl/soap/',
  soap12: 'http://schemas.xmlsoap.org/wsdl/soap12/',
  xs: XML_SCHEMA,
};
const LINKS = '//wsdl:import/@location | //xs:import/@schemaLocation | //xs:include/@schemaLocation';
const MOST_DOCUMENTS = 200;

/** Stands for the place where the documents are. The name is one that can never exist. */
export const HERE = 'http://wsdl.invalid/';

export interface Port {
  readonly name: string;
  readonly binding: string;
  readonly version: Version;
  readonly address: string;
}

/** How one direction of an operation is bound. */
export interface BoundMessage {
  /** Of the wrapper element, in the rpc style. */
  readonly namespace: string;
  /** The parts that go in the Body, if they are stated, and those that go in the Header, as `MESSAGE PART`. */
  readonly bodyParts: readonly string[];
  readonly headerParts: readonly string[];
}

export interface BoundOperation {
  readonly binding: string;
  readonly portType: string;
  readonly name: string;
  readonly action: string;
  readonly isRpc: boolean;
  readonly encoded: boolean;
  readonly bound: Record<'input' | 'output', BoundMessage>;
}

export interface Documents {
  /** The WSDL is first. Each is known to the others as `HERE` and its index. */
  readonly texts: string[];
  readonly ports: Port[];
  readonly operations: BoundOperation[];
  /** The names of the messages of each `PORT_TYPE OPERATION`. */
  readonly signatures: Map<string, Record<'input' | 'output', string>>;
  /** The parts of each message, by their names. */
  readonly messages: Map<string, Map<string, Definition>>;
  /** All that the schemas define. */
  readonly definitions: Map<string, Definition>;
  /** The schemas inside WSDLs. */
  readonly schemas: { readonly namespace: string; readonly text: string }[];
}

export type Fetch = (url: URL) => Promise<{ bytes: Uint8Array; contentType?: string | undefined }>;

export const isRemote = (wsdl: string | URL): boolean => /^https?:/i.test(String(wsdl));

/** An error of the network is passed on as it is, since waiting may mend it. */
export async function loadDocuments(wsdl: string | URL, fetch: Fetch): Promise<Documents> {
  const urls = [wsdl instanceof URL || isRemote(wsdl) ? new URL(wsdl) : pathToFileURL(wsdl)];
  const documents: Documents = {
    texts: [],
    ports: [],
    operations: [],
    schemas: [],
    signatures: new Map(),
    messages: new Map(),
    definitions: new Map(),
  };

  // A schema with no namespace takes that of the one which includes it.
  const includers = new Map<number, string>();

  function indexOf(location: string, from: URL): number {
    const url = new URL(location, from);
    if (!isRemote(url) && (isRemote(from) || url.protocol !== 'file:'))
      throw new ConfigError(`The WSDL may not import ${url.href}`);
    if (urls.length > MOST_DOCUMENTS)
      throw new ConfigError(`The WSDL imports over ${MOST_DOCUMENTS} documents`);
    const known = urls.findIndex(({ href }) => href === url.href);
    return known >= 0 ? known : urls.push(url) - 1;
  }

  for (const url of urls) {
    try {
      const { bytes, contentType } = isRemote(url)
        ? await fetch(url)
        : { bytes: await readFile(url), contentType: '' };
      withXml(await xmlText(bytes, contentType), (document) => {
        const includedIn = includers.get(documents.texts.length) ?? '';
        for (const link of document.find(LINKS, NAMESPACES).filter((node) => node instanceof XmlAttribute)) {
          const index = indexOf(link.value, url);
          const namespace = link.get('parent::xs:include/../@targetNamespace', NAMESPACES)?.content;
          if (link.parent?.name === 'include') includers.set(index, namespace ?? includedIn);
          link.value = HERE + String(index);
        }
        gather(document, documents, includedIn);
        documents.texts.push(document.toString({ format: false }));
      });
    } catch (cause) {
      if (isRemote(url) && !(cause instanceof Reject)) throw cause;
      throw new ConfigError(`Cannot read the WSDL at ${url.host}${url.pathname}: ${messageOf(cause)}`, {
        cause,
      });
    }
  }
  return documents;
}

function gather(document: XmlDocument, documents: Documents, includedIn: string): void {
  const { ports, operations, signatures, messages, schemas, definitions } = documents;
  const all = (path: string, from: XmlElement = document.root) =>
    from.find(path, NAMESPACES).filter((node) => node instanceof XmlElement);
  const text = (from: XmlElement, path: string): string => from.get(path, NAMESPACES)?.content ?? '';
  const local = (from: XmlElement, path: string): string => text(from, path).replace(/^.*:/, '');
  for (const address of all('//wsdl:port/soap:address | //wsdl:port/soap12:address')) {
    ports.push({
      name: text(address, '../@name'),
      binding: local(address, '../@binding'),
      version: address.namespaceUri === NAMESPACES.soap ? '1.1' : '1.2',
      address: text(address, '@location'),
    });
    for (const attribute of address.attrs)
      if (attribute.name === 'location') attribute.value = `${HERE}address`;
  }
  for (const operation of all('//wsdl:binding/wsdl:operation')) {
    const boundAs = (direction: string): BoundMessage => ({
      namespace:
        text(operation, `wsdl:${direction}/*[local-name()="body"]/@namespace`) ||
        text(operation, '/*/@targetNamespace'),
      bodyParts: text(operation, `wsdl:${direction}/*/@parts`).match(/\S+/g) ?? [],
      headerParts: all(`wsdl:${direction}/*[local-name()="header"]`, operation).map(
        (each) => `${local(each, '@message')} ${text(each, '@part')}`,
      ),
    });
    operations.push({
      binding: text(operation, '../@name'),
      portType: local(operation, '../@type'),
      name: text(operation, '@name'),
      action: text(operation, '*/@soapAction'),
      isRpc: (text(operation, '*/@style') || text(operation, '../*/@style')) === 'rpc',
      encoded: text(operation, 'wsdl:input/*/@use') === 'encoded',
      bound: { input: boundAs('input'), output: boundAs('output') },
    });
  }
  for (const operation of all('//wsdl:portType/wsdl:operation')) {
    const [input, output] = [
      local(operation, 'wsdl:input/@message'),
      local(operation, 'wsdl:output/@message'),
    ];
    signatures.set(`${text(operation, '../@name')} ${text(operation, '@name')}`, { input, output });
  }
  for (const message of all('//wsdl:message'))
    messages.set(
      text(message, '@name'),
      new Map(all('wsdl:part', message).map((part) => [text(part, '@name'), definitionOf(part)])),
    );
  for (const schema of all('//xs:schema')) {
    const home = {
      namespace: text(schema, '@targetNamespace') || includedIn,
      qualified: text(schema, '@elementFormDefault') === 'qualified',
    };
    for (const [key, definition] of definitionsIn(schema, home)) definitions.set(key, definition);
  }
  for (const schema of all('//wsdl:types/xs:schema'))
    schemas.push({ namespace: text(schema, '@targetNamespace'), text: standalone(schema) });
}

/** A document as a caller gets it, with links to the service at `url`. */
export function served(text: string, url: string): string {
  const address = escapeXml(url, true);
  return text.replace(/http:\/\/wsdl\.invalid\/(address|\d+)/g, (_, what: string) =>
    what === 'address' ? address : `${address}?wsdl=${what}`,
  );
}
