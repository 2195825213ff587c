import type { XmlDocument } from 'libxml2-wasm';
import { ConfigError, DroverError, isRejection, messageOf } from '../../core/errors.ts';
import { HEADER } from '../../core/headers.ts';
import { withXml, xmlText } from '../../formats/xml/document.ts';
import { contentTypeIn } from '../http/bodies.ts';
import { headerText, type HttpRequest, REQUEST_PROPERTY, toMessageHeaders } from '../http/messages.ts';
import type { Address } from '../http/server/address.ts';
import { wholeBody } from '../http/server/incoming.ts';
import { asRefusal, type Outgoing, Refusal } from '../http/server/outgoing.ts';
import { limitsOf } from '../http/server/plain.ts';
import type { Page } from '../http/server/source.ts';
import type { Conversation } from '../http/server/work.ts';
import { type Contract, type Operation, openContract } from './contract.ts';
import { type Documents, loadDocuments, served } from './documents.ts';
import {
  type Envelope,
  openEnvelope,
  ReceivedFault,
  type Version,
  VERSIONS,
  writeFault,
} from './envelope.ts';
import { SOAP_PROPERTY, SoapFault, type SoapRequest, SoapResponse } from './messages.ts';
import type { SoapServerSettings } from './options.ts';

const reply = (version: Version, status: number, content: Uint8Array): Outgoing => ({
  status,
  headers: { 'content-type': VERSIONS[version].contentType },
  content,
});

/** A `SoapFault` and a `Reject` keep their text. Any other error is only in the log, under `id`. */
function faultReply(version: Version, error: unknown, reason: string, id: string): Outgoing {
  const { status, message } = asRefusal(error, reason);
  const isOurs = status >= 500 || status === 429;
  const fault =
    error instanceof SoapFault && !(error instanceof ReceivedFault)
      ? new SoapFault(reason, { faultCode: error.faultCode, detail: error.detail })
      : new SoapFault(isOurs ? `${message} (${id})` : message, { faultCode: isOurs ? 'Server' : 'Client' });
  const written = (each: SoapFault) =>
    reply(
      version,
      version === '1.2' && each.faultCode.startsWith('Client') ? 400 : 500,
      Buffer.from(writeFault(version, each)),
    );
  try {
    return written(fault);
  } catch {
    // Its code or detail is nothing that XML can hold.
    return written(new SoapFault(fault.message, { faultCode: fault.retryable ? 'Server' : 'Client' }));
  }
}

/** By the Body's element. The action decides only where that leaves a choice. */
function operationFor({ payload }: Envelope, { headers }: HttpRequest, { operations }: Contract): Operation {
  const action =
    /action="([^"]*)/.exec(contentTypeIn(headers) ?? '')?.[1] ??
    headerText(headers.soapaction).replace(/^"|"$/g, '');
  const fitting = operations.filter(
    ({ input: { element } }) =>
      element?.name === payload?.name && element?.namespace === payload?.namespaceUri,
  );
  const names = new Set(fitting.map(({ name }) => name));
  const found = names.size > 1 ? fitting.find((each) => each.action === action) : fitting[0];
  if (found) return found;
  const what = payload ? `{${payload.namespaceUri}}${payload.name}` : 'an empty Body';
  throw new SoapFault(`The service has no operation for ${what}${names.size > 1 ? ' with that action' : ''}`);
}

function conversationIn(
  document: XmlDocument,
  request: HttpRequest,
  contract: Contract,
  { understands }: SoapServerSettings,
): Conversation {
  const envelope = openEnvelope(document);
  if (!envelope)
    throw new SoapFault('The body is no envelope of SOAP 1.1 or 1.2', { faultCode: 'VersionMismatch' });
  const { version, headers, payload, demanded } = envelope;
  const unknown = demanded.find((name) => !understands.includes(name));
  if (unknown)
    throw new SoapFault(`The header '${unknown}' is not understood`, { faultCode: 'MustUnderstand' });
  const { name, input, output } = operationFor(envelope, request, contract);
  if (payload) input.check(payload);
  const body = input.read(payload);

  return {
    headers: { ...toMessageHeaders(request.headers), [HEADER.soapOperation]: name },
    properties: {
      [REQUEST_PROPERTY]: request,
      [SOAP_PROPERTY]: { operation: name, version, headers } satisfies SoapRequest,
    },
    body: () => body,
    failure: (error, reason, id) => faultReply(version, error, reason, id),
    result(given) {
      if (!output) return Promise.resolve({ status: 202, headers: {} });
      const last = given?.message.body;
      const response =
        last instanceof SoapResponse ? (last as SoapResponse) : new SoapResponse({ body: last });
      try {
        return Promise.resolve(reply(version, 200, output.write(version, response.body, response.headers)));
      } catch (cause) {
        // It is the route's mistake, and not its caller's.
        throw new DroverError(
          'DROVER_INVALID',
          `The answer to '${name}' cannot be written: ${(cause as Error).message}`,
          { cause },
        );
      }
    },
  };
}

function wsdlPage({ path, secure }: Address, { texts }: Documents, { publicUrl }: SoapServerSettings): Page {
  return {
    path,
    methods: ['GET'],
    answer({ request }) {
      const asked = Object.entries(request.query).find(([name]) => name.toLowerCase() === 'wsdl');
      const text = asked && texts[Number(asked[1])];
      if (!text) throw new Refusal(404, 'This is a SOAP service. Its description is at ?wsdl');
      const url =
        publicUrl ?? `http${secure ? 's' : ''}://${headerText(request.headers.host)}${request.path}`;
      return Promise.resolve(reply('1.1', 200, Buffer.from(served(text, url))));
    },
  };
}

export async function soapPages(address: Address, options: SoapServerSettings): Promise<Page[]> {
  const documents = await loadDocuments(options.wsdl, (url) => {
    throw new ConfigError(
      `A WSDL that is served must be in files, with all that it imports. Save a copy of ${url.href}`,
    );
  });
  const contract = openContract(documents, options.validate);
  const answer: Page['answer'] = async (visit, id, run) => {
    const contentType = contentTypeIn(visit.request.headers) ?? '';
    let conversation: Conversation;
    try {
      if (/^multipart/i.test(contentType)) throw new SoapFault('Attachments are not supported');
      const text = await xmlText(await wholeBody(visit, limitsOf(options)), contentType);
      conversation = withXml(text, (document) => conversationIn(document, visit.request, contract, options));
    } catch (error) {
      if (!isRejection(error)) throw error;
      return faultReply(contentType.includes('soap+xml') ? '1.2' : '1.1', error, messageOf(error), id);
    }
    return run(conversation);
  };
  return [{ path: address.path, methods: ['POST'], answer }, wsdlPage(address, documents, options)];
}
