import type { XmlElement } from 'libxml2-wasm';
import type { WSDL } from 'soap';
import { ConfigError, invalid, messageOf } from '../../core/errors.ts';
import type { Untyped } from '../../core/message.ts';
import { importPeer } from '../../core/peers.ts';
import { isPlainObject, kindOf } from '../../core/values.ts';
import { withXml } from '../../formats/xml/document.ts';
import { valueOf } from '../../formats/xml/read.ts';
import { compileSchema, type SchemaCheck } from '../../formats/xml/schema.ts';
import { escapeXml } from '../../formats/xml/write.ts';
import { type BoundOperation, type Documents, HERE, type Port } from './documents.ts';
import { openEnvelope, type Version, writeEnvelope } from './envelope.ts';
import { ATTRIBUTES, shapeOf, writable } from './values.ts';

/** One direction of an operation. */
export interface Direction {
  /** Of the Body's child. Undefined if the Body is empty. */
  readonly element: { readonly name: string; readonly namespace: string } | undefined;
  /** Rejects a payload that does not fit the schema, if that is checked. */
  check(payload: XmlElement): void;
  read(payload: XmlElement | undefined): unknown;
  /** A whole envelope. */
  write(version: Version, body: unknown, headers?: Untyped): Uint8Array;
}

export interface Operation extends BoundOperation {
  readonly input: Direction;
  /** Undefined if it is one-way. */
  readonly output: Direction | undefined;
}

export interface Contract {
  readonly ports: readonly Port[];
  readonly operations: readonly Operation[];
}

/** What the library has for an operation's input or output. */
interface Described {
  readonly name: string;
  readonly $name: string;
  readonly $type?: string;
  readonly $lookupType?: string;
  readonly targetNSAlias: string;
  readonly targetNamespace: string;
  readonly parts?: Record<string, unknown> | null;
  description(definitions: unknown): Record<string, unknown> | undefined;
}

async function parse({ texts }: Documents): Promise<WSDL> {
  const { WSDL } = await importPeer('soap', 'soap', () => import('soap'));
  const request = (
    url: string,
    _: unknown,
    done: (error: null, response: object, text?: string) => void,
  ): void => done(null, { status: 200 }, texts[Number(url.slice(HERE.length))]);
  const wsdl = new WSDL(texts[0], `${HERE}0`, { httpClient: { request } as never, useEmptyTag: true });
  wsdl.options.attributesKey = ATTRIBUTES;
  return new Promise((resolve, reject) => {
    wsdl.onReady((cause?: Error | null) =>
      cause
        ? reject(new ConfigError(`The WSDL cannot be used: ${messageOf(cause)}`, { cause }))
        : resolve(wsdl),
    );
  });
}

/** One schema that has them all. A namespace is imported only once, so its parts are gathered first. */
function schemaOf({ texts, schemas }: Documents): SchemaCheck {
  const files = new Map(texts.map((text, at) => [HERE + String(at), text]));
  const keep = (text: string): string => {
    const url = `${HERE}${files.size}`;
    files.set(url, text);
    return url;
  };
  const wrap = (attribute: string, inside: string[]): string =>
    `<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"${attribute}>${inside.join('')}</xs:schema>`;
  const links = [...new Set(schemas.map(({ namespace }) => namespace))].flatMap((namespace) => {
    const own = schemas.filter((schema) => schema.namespace === namespace);
    const includes = own.map(({ text }) => `<xs:include schemaLocation="${keep(text)}"/>`);
    if (!namespace) return includes;
    const name = escapeXml(namespace, true);
    return `<xs:import namespace="${name}" schemaLocation="${keep(wrap(` targetNamespace="${name}"`, includes))}"/>`;
  });
  try {
    return compileSchema(wrap('', links), `${HERE}all`, 'the WSDL', files);
  } catch (cause) {
    throw new ConfigError(
      `The WSDL's schema is not valid, so set validate to false: ${messageOf(cause).trim()}`,
      { cause },
    );
  }
}

export async function openContract(documents: Documents, validate: boolean): Promise<Contract> {
  const wsdl = await parse(documents);
  const { definitions } = wsdl;
  const schema = validate ? schemaOf(documents) : undefined;
  const describe = (part: unknown): unknown =>
    typeof part === 'object' && part && 'description' in part
      ? (part as Described).description(definitions)
      : part;

  function directionOf(described: Described, wrapper: Direction['element']): Direction {
    const isElement = described.name === 'element' && !wrapper;
    const element = isElement ? { name: described.$name, namespace: described.targetNamespace } : wrapper;
    const parts = Object.entries(described.parts ?? {}).map(
      ([name, part]) => [name, describe(part)] as const,
    );
    const type = isElement
      ? Object.values(described.description(definitions) ?? {})[0]
      : Object.fromEntries(parts);
    const shape = shapeOf(type);
    const check = (payload: XmlElement): void => (isElement ? schema?.(payload) : undefined);

    function payloadOf(body: unknown): string {
      if (!element) return '';
      const value = writable(body ?? {}, element.name, type);
      const { targetNSAlias, $type, $lookupType } = described;
      if (isElement)
        return wsdl.objectToDocumentXML(
          element.name,
          value,
          targetNSAlias,
          element.namespace,
          $type ?? $lookupType,
        ) as string;
      if (!isPlainObject(value))
        throw invalid(`'${element.name}' takes an object of its parts, not ${kindOf(body)}`);
      const given = Object.fromEntries(
        parts.flatMap(([name]) =>
          value[name] === undefined || value[name] === null ? [] : [[name, value[name]]],
        ),
      );
      return wsdl.objectToRpcXML(element.name, given, 'rpc', element.namespace, true);
    }

    const declarations =
      wsdl.xmlnsInEnvelope + (wrapper ? ` xmlns:rpc="${escapeXml(wrapper.namespace, true)}"` : '');
    return {
      element,
      check,
      read(payload) {
        const value = payload && valueOf(payload, shape);
        return value === '' && !shape.convert && !isElement ? {} : value;
      },
      write(version, body, headers) {
        const text = writeEnvelope(version, payloadOf(body), headers, declarations);
        withXml(text, (document) => {
          const payload = openEnvelope(document)?.payload;
          if (payload) check(payload);
        });
        return Buffer.from(text);
      },
    };
  }

  const operations = documents.operations.flatMap((bound): Operation[] => {
    const method = definitions.bindings[bound.binding]?.methods[bound.name];
    if (!method?.input || !documents.ports.some(({ binding }) => binding === bound.binding)) return [];
    const wrapper = (name: string) =>
      method.style === 'rpc' ? { name, namespace: bound.namespace } : undefined;
    const [input, output] = [method.input, method.output] as unknown as [Described, Described | null];
    return [
      {
        ...bound,
        input: directionOf(input, wrapper(bound.name)),
        output: output ? directionOf(output, wrapper(`${bound.name}Response`)) : undefined,
      },
    ];
  });
  const usable = operations.filter(({ encoded }) => !encoded);
  if (usable.length > 0) return { ports: documents.ports, operations: usable };
  throw new ConfigError(
    operations.length > 0
      ? "The WSDL has use='encoded', and only literal messages are supported"
      : 'The WSDL has no SOAP service with operations',
  );
}
