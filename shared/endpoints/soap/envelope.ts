import type { XmlDocument, XmlElement } from 'libxml2-wasm';
import type { Untyped } from '../../core/message.ts';
import { isPlainObject, printable } from '../../core/values.ts';
import { childrenOf, shapeWithLists, valueOf } from '../../formats/xml/read.ts';
import { checkXmlName, DECLARATION, escapeXml, writeElement } from '../../formats/xml/write.ts';
import { SoapFault, type SoapRequest } from './messages.ts';

export type Version = SoapRequest['version'];

export const VERSIONS = {
  '1.1': { namespace: 'http://schemas.xmlsoap.org/soap/envelope/', contentType: 'text/xml; charset=utf-8' },
  '1.2': {
    namespace: 'http://www.w3.org/2003/05/soap-envelope',
    contentType: 'application/soap+xml; charset=utf-8',
  },
} as const;

export interface Envelope {
  readonly version: Version;
  readonly headers: Untyped;
  /** The names of the headers that its receiver must understand. */
  readonly demanded: readonly string[];
  readonly payload: XmlElement | undefined;
}

/** Another service's, whose text is not for our own callers. */
export class ReceivedFault extends SoapFault {}

const AS_IT_IS = shapeWithLists([]);
const FOR_THE_RECEIVER = /^$|\/(next|ultimateReceiver)$/;

const childNamed = (element: XmlElement | undefined, name: string): XmlElement | undefined =>
  element && childrenOf(element).find((child) => child.name === name);

/** Undefined if the document is no envelope. */
export function openEnvelope({ root }: XmlDocument): Envelope | undefined {
  const version = (['1.1', '1.2'] as const).find((each) => VERSIONS[each].namespace === root.namespaceUri);
  const [header, body] = [childNamed(root, 'Header'), childNamed(root, 'Body')];
  if (!version || root.name !== 'Envelope' || !body) return undefined;
  const own = ({ attrs }: XmlElement, ...names: string[]): string =>
    attrs.find(({ name, namespaceUri }) => names.includes(name) && namespaceUri === root.namespaceUri)
      ?.value ?? '';
  const demanded = (header ? childrenOf(header) : [])
    .filter(
      (each) =>
        /^(1|true)$/.test(own(each, 'mustUnderstand')) && FOR_THE_RECEIVER.test(own(each, 'actor', 'role')),
    )
    .map(({ name }) => name);
  const headers = header && valueOf(header, AS_IT_IS, root.namespaceUri);
  return { version, headers: isPlainObject(headers) ? headers : {}, demanded, payload: childrenOf(body)[0] };
}

/** Undefined if it holds none. */
export function faultIn({ version, payload }: Envelope): SoapFault | undefined {
  if (payload?.name !== 'Fault' || payload.namespaceUri !== VERSIONS[version].namespace) return undefined;
  const at = (...path: string[]) => path.reduce<XmlElement | undefined>(childNamed, payload);
  const codes = [at('faultcode'), at('Code', 'Value'), at('Code', 'Subcode', 'Value')];
  const code = codes
    .flatMap((each) => each?.content.trim().replace(/^.*:/, '') ?? [])
    .join('.')
    .replace(/^Sender/, 'Client')
    .replace(/^Receiver/, 'Server');
  const detail = at('detail') ?? at('Detail');
  return new ReceivedFault(
    (at('faultstring') ?? at('Reason', 'Text'))?.content.trim() || 'The fault has no text',
    {
      faultCode: code,
      detail: detail && (valueOf(detail, AS_IT_IS, detail.namespaceUri) as SoapFault['detail']),
    },
  );
}

export function writeEnvelope(version: Version, payload: string, headers: Untyped = {}): string {
  const header = Object.keys(headers).length > 0 ? writeElement('soapenv:Header', headers) : '';
  const namespaces = `xmlns:soapenv="${VERSIONS[version].namespace}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`;
  return `${DECLARATION}<soapenv:Envelope ${namespaces}>${header}<soapenv:Body>${payload}</soapenv:Body></soapenv:Envelope>`;
}

export function writeFault(version: Version, { faultCode, message, detail }: SoapFault): string {
  const text = escapeXml(printable(message).replace(/[\ufffe\uffff]/g, ''));
  const [kind = '', ...exact] = checkXmlName(faultCode).split('.');
  const isStandard = ['Client', 'Server', 'MustUnderstand', 'VersionMismatch'].includes(kind);
  const [code, subcode] = isStandard ? [kind, exact.join('.')] : ['Client', faultCode];
  const value = (name: string): string => `<soapenv:Value>${name}</soapenv:Value>`;
  const inside =
    version === '1.1'
      ? `<faultcode>soapenv:${code}${subcode && `.${subcode}`}</faultcode><faultstring>${text}</faultstring>${writeElement('detail', detail)}`
      : `<soapenv:Code>${value(`soapenv:${{ Client: 'Sender', Server: 'Receiver' }[code] ?? code}`)}` +
        `${subcode && `<soapenv:Subcode>${value(subcode)}</soapenv:Subcode>`}</soapenv:Code>` +
        `<soapenv:Reason><soapenv:Text xml:lang="en">${text}</soapenv:Text></soapenv:Reason>${writeElement('soapenv:Detail', detail)}`;
  return writeEnvelope(version, `<soapenv:Fault>${inside}</soapenv:Fault>`);
}
