import type { XmlElement } from 'libxml2-wasm';
import { ConfigError, invalid, messageOf } from '../../core/errors.ts';
import type { Untyped } from '../../core/message.ts';
import { withXml } from '../../formats/xml/document.ts';
import { childrenOf, valueOf } from '../../formats/xml/read.ts';
import { compileSchema, type SchemaCheck } from '../../formats/xml/schema.ts';
import { escapeXml, writeElement } from '../../formats/xml/write.ts';
import { type BoundOperation, type Documents, HERE, type Port } from './documents.ts';
import { openEnvelope, type Version, writeEnvelope } from './envelope.ts';
import { type Definition, Types } from './types.ts';
import { arranged } from './values.ts';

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

export function openContract(documents: Documents, validate: boolean): Contract {
  const schema = validate ? schemaOf(documents) : undefined;
  const types = new Types(documents.definitions);

  /** The Body's child. In the rpc style that is a wrapper around the parts, which no schema has. */
  function elementOf({ name, isRpc, bound }: BoundOperation, direction: 'input' | 'output', message: string) {
    const { namespace, bodyParts, headerParts } = bound[direction];
    const all = documents.messages.get(message);
    if (!all) throw new ConfigError(`The WSDL lacks the message '${message}', of the operation '${name}'`);
    const parts = [...all]
      .filter(([part]) =>
        bodyParts.length > 0 ? bodyParts.includes(part) : !headerParts.includes(`${message} ${part}`),
      )
      .map(([, definition]) => definition);
    if (!isRpc) return parts.length > 1 ? 'several' : parts[0];
    const wrapper = direction === 'input' ? name : `${name}Response`;
    return { kind: 'message', name: wrapper, namespace, link: undefined, repeats: false, children: parts };
  }

  function directionOf(element: Definition | undefined): Direction {
    const shape = types.shapeOf(element);
    function check(payload: XmlElement): void {
      if (element?.kind !== 'message') return schema?.(payload);
      const odd = validate && childrenOf(payload).find(({ name }) => !shape.order.includes(name));
      if (odd) throw invalid(`'${element.name}' has no part '${odd.name}'`);
    }
    return {
      element,
      check,
      read: (payload) => payload && valueOf(payload, shape),
      write(version, body, headers) {
        if (Array.isArray(body))
          throw invalid("The body is a list, and must be the content of the operation's element");
        const payload = element ? writeElement(element.name, arranged(body ?? {}, shape, '')) : '';
        const text = writeEnvelope(version, payload, headers);
        withXml(text, (document) => {
          const written = openEnvelope(document)?.payload;
          if (written) check(written);
        });
        return Buffer.from(text);
      },
    };
  }

  const operations = documents.operations.flatMap((bound): Operation[] => {
    const signature = documents.signatures.get(`${bound.portType} ${bound.name}`);
    if (!signature?.input || !documents.ports.some(({ binding }) => binding === bound.binding)) return [];
    const input = elementOf(bound, 'input', signature.input);
    const output = signature.output ? elementOf(bound, 'output', signature.output) : undefined;
    if (input === 'several' || output === 'several') return [];
    return [
      { ...bound, input: directionOf(input), output: signature.output ? directionOf(output) : undefined },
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
