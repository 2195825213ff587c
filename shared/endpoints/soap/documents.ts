// A WSDL and all that it imports, read once. Every link between them is rewritten, so that no library fetches anything.
import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { XmlAttribute, type XmlDocument, XmlElement } from 'libxml2-wasm';
import { ConfigError, messageOf, Reject } from '../../core/errors.ts';
import { withXml, xmlText } from '../../formats/xml/document.ts';
import { standalone } from '../../formats/xml/select.ts';
import { escapeXml } from '../../formats/xml/write.ts';
import type { Version } from './envelope.ts';

const NAMESPACES = {
  wsdl: 'http://schemas.xmlsoap.org/wsdl/',
  soap: 'http://schemas.xmlsoap.org/wsdl/soap/',
  soap12: 'http://schemas.xmlsoap.org/wsdl/soap12/',
  xs: 'http://www.w3.org/2001/XMLSchema',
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

export interface BoundOperation {
  readonly binding: string;
  readonly name: string;
  readonly action: string;
  /** Of the wrapper element, in the rpc style. */
  readonly namespace: string;
  readonly encoded: boolean;
}

export interface Documents {
  /** The WSDL is first. Each is known to the others as `HERE` and its index. */
  readonly texts: string[];
  readonly ports: Port[];
  readonly operations: BoundOperation[];
  /** The schemas inside WSDLs. */
  readonly schemas: { readonly namespace: string; readonly text: string }[];
}

export type Fetch = (url: URL) => Promise<{ bytes: Uint8Array; contentType?: string | undefined }>;

export const isRemote = (wsdl: string | URL): boolean => /^https?:/i.test(String(wsdl));

/** An error of the network is passed on as it is, since waiting may mend it. */
export async function loadDocuments(wsdl: string | URL, fetch: Fetch): Promise<Documents> {
  const urls = [wsdl instanceof URL || isRemote(wsdl) ? new URL(wsdl) : pathToFileURL(wsdl)];
  const documents: Documents = { texts: [], ports: [], operations: [], schemas: [] };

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
        for (const link of document.find(LINKS, NAMESPACES).filter((node) => node instanceof XmlAttribute))
          link.value = HERE + String(indexOf(link.value, url));
        gather(document, documents);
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

function gather(document: XmlDocument, { ports, operations, schemas }: Documents): void {
  const all = (path: string) => document.find(path, NAMESPACES).filter((node) => node instanceof XmlElement);
  const text = (from: XmlElement, path: string): string => from.get(path, NAMESPACES)?.content ?? '';
  for (const address of all('//wsdl:port/soap:address | //wsdl:port/soap12:address')) {
    ports.push({
      name: text(address, '../@name'),
      binding: text(address, '../@binding').replace(/^.*:/, ''),
      version: address.namespaceUri === NAMESPACES.soap ? '1.1' : '1.2',
      address: text(address, '@location'),
    });
    for (const attribute of address.attrs)
      if (attribute.name === 'location') attribute.value = `${HERE}address`;
  }
  for (const operation of all('//wsdl:binding/wsdl:operation')) {
    operations.push({
      binding: text(operation, '../@name'),
      name: text(operation, '@name'),
      action: text(operation, '*/@soapAction'),
      namespace:
        text(operation, 'wsdl:input/*[local-name()="body"]/@namespace') ||
        text(operation, '/*/@targetNamespace'),
      encoded: text(operation, 'wsdl:input/*/@use') === 'encoded',
    });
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
