import type { Context } from '../../core/context.ts';
import type { Answer, Output } from '../../core/endpoint.ts';
import { ConfigError, invalid, Reject } from '../../core/errors.ts';
import type { Target } from '../../core/exchange.ts';
import { HEADER } from '../../core/headers.ts';
import { EMPTY, type HeaderValue } from '../../core/message.ts';
import { suggest } from '../../core/options.ts';
import { withXml, xmlText } from '../../formats/xml/document.ts';
import type { Reply } from '../http/client/reply.ts';
import { Transport } from '../http/client/transport.ts';
import { headersFrom } from '../http/client/values.ts';
import { checkHeader, HttpError, idempotencyKey } from '../http/messages.ts';
import { parseUrl } from '../http/url.ts';
import type { EndpointServices } from '../scheme.ts';
import { type Operation, openContract } from './contract.ts';
import { type Fetch, isRemote, loadDocuments } from './documents.ts';
import { faultIn, openEnvelope, type Version, VERSIONS } from './envelope.ts';
import type { SoapClientSettings } from './options.ts';

interface Binding {
  readonly operation: Operation;
  readonly version: Version;
  readonly url: URL;
}

export class SoapTarget implements Target {
  private readonly transport: Transport;
  private readonly headersFor: ReturnType<typeof headersFrom>;
  private binding: Promise<Binding> | undefined;

  private constructor(
    private readonly name: string,
    private readonly options: SoapClientSettings,
    services: EndpointServices,
  ) {
    this.headersFor = headersFrom(options, services.settings);
    this.transport = new Transport(options, services);
  }

  /** A WSDL on a server is fetched for the first call, so that a stage can start while that is away. */
  static async open(
    operation: string,
    options: SoapClientSettings,
    services: EndpointServices,
  ): Promise<SoapTarget> {
    const target = new SoapTarget(operation, options, services);
    if (!isRemote(options.wsdl)) await target.bound();
    return target;
  }

  send(output: Output, context: Context): Promise<Answer> {
    return this.request(output, context);
  }

  async request({ id, message }: Output, context: Context): Promise<Answer> {
    const { operation, version, url } = await this.bound();
    const body = operation.input.write(
      version,
      message.body,
      await this.options.soapHeaders?.(message, context),
    );
    const action = checkHeader('SOAPAction', `"${operation.action.replaceAll('"', '%22')}"`);
    const { contentType } = VERSIONS[version];
    const headers = {
      'accept-encoding': 'gzip',
      ...idempotencyKey(id),
      ...(version === '1.1'
        ? { 'content-type': contentType, soapaction: action }
        : { 'content-type': `${contentType}; action=${action}` }),
      ...(await this.headersFor(message, context)),
    };
    const reply = await this.transport.call({ url, method: 'POST', headers, body, signal: context.signal });
    return reply.read(this.options.maxSize, (bytes) => answerIn(bytes, reply, operation));
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  private bound(): Promise<Binding> {
    return (this.binding ??= this.bind().catch((error: unknown) => {
      this.binding = undefined;
      throw error;
    }));
  }

  private async bind(): Promise<Binding> {
    const { wsdl, validate, port: wanted, version, url } = this.options;
    const { ports, operations } = openContract(await loadDocuments(wsdl, this.fetch), validate);
    const names = [...new Set(operations.map(({ name }) => name))];
    if (!names.includes(this.name))
      throw new ConfigError(`The WSDL has no operation '${this.name}'. ${suggest(this.name, names)}`);
    for (const port of ports) {
      const operation = operations.find(
        ({ name, binding }) => name === this.name && binding === port.binding,
      );
      if (operation && (wanted ?? port.name) === port.name && (version ?? port.version) === port.version)
        return { operation, version: port.version, url: parseUrl(url ?? port.address) };
    }
    const known = ports.map((port) => `${port.name} (${port.version})`).join(', ');
    throw new ConfigError(`The WSDL has no such port for '${this.name}'. It has: ${known}`);
  }

  /** Another server's document comes through the same proxy, and without the credentials. */
  private readonly fetch: Fetch = async (url) => {
    const { wsdl, url: service, maxSize } = this.options;
    const anonymous = ![wsdl, service].some(
      (own) => own && isRemote(own) && new URL(own).origin === url.origin,
    );
    const reply = await this.transport.call({ url, method: 'GET', headers: {}, anonymous });
    // Whatever its status, it is no fault of the message's.
    if (!reply.ok)
      throw new HttpError(`Cannot fetch the WSDL: ${(await reply.asError()).message}`, {
        status: reply.status,
        retryable: true,
      });
    return reply.read(maxSize, (bytes) => ({ bytes, contentType: reply.contentType }));
  };
}

/** A fault counts whatever its status. A one-way call may be answered with nothing, but not with some web page. */
async function answerIn(bytes: Buffer, reply: Reply, { output }: Operation): Promise<Answer> {
  const nothing = { body: undefined, headers: EMPTY };
  if (reply.ok && !output && bytes.toString().trim() === '') return nothing;
  try {
    return withXml(await xmlText(bytes, reply.contentType), (document) => {
      const envelope = openEnvelope(document);
      const fault = envelope && faultIn(envelope);
      if (fault) throw fault;
      if (!envelope || !reply.ok) throw invalid('It is no SOAP envelope');
      const { payload, headers } = envelope;
      if (!output) return nothing;
      if (payload?.name !== output.element?.name)
        throw invalid(`It holds '${payload?.name ?? ''}', not '${output.element?.name ?? ''}'`);
      return { body: output.read(payload), headers: { [HEADER.soapHeaders]: headers as HeaderValue } };
    });
  } catch (error) {
    throw error instanceof Reject && !reply.ok ? await reply.asError(bytes) : error;
  }
}
