// The one place where XML is parsed. It reads nothing but the text that it is given, and expands no entity.
import { ParseOption, XmlDocument, XmlLibError } from 'libxml2-wasm';
import { invalid, type Reject } from '../../core/errors.ts';
import { charsetIn, decodeStated, markedCharset, namesUtf8 } from '../charsets.ts';
import { toContent, whole } from '../content.ts';
import { decodeSaved } from '../saved-text.ts';

const MOST_FAULTS = 5;
const DECLARATION = /^\s*<\?xml\s[^>]*\?>/;
const SAFELY: ParseOption[] = [
  ParseOption.XML_PARSE_NONET,
  ParseOption.XML_PARSE_NO_XXE,
  ParseOption.XML_PARSE_NO_SYS_CATALOG,
  ParseOption.XML_PARSE_NOCDATA,
  ParseOption.XML_PARSE_BIG_LINES,
  // For text of over 10 MB. Depth is still limited, to 2,048.
  ParseOption.XML_PARSE_HUGE,
];

/** Bytes are read by their byte-order mark, the charset that they came with, or their declaration. */
export async function xmlText(body: unknown, contentType = ''): Promise<string> {
  if (typeof body === 'string') return body;
  const bytes = await whole(toContent(body));
  const declaration = DECLARATION.exec(Buffer.from(bytes.subarray(0, 200)).toString('latin1'))?.[0];
  const declared = /\sencoding\s*=\s*["']([\w.-]+)/.exec(declaration ?? '')?.[1]?.toLowerCase();
  // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
  const stated =
    markedCharset(bytes) ??
    charsetIn(contentType) ??
    (/^utf-?(16|32)/.test(declared ?? '') ? undefined : declared);
  const advice = 'Save it as UTF-8, or name its encoding in the XML declaration';
  if (!stated || namesUtf8(stated)) return decodeSaved(bytes, advice);
  // An editor that saves as UTF-8 leaves the old declaration. And Windows calls its own charset Latin-1.
  if (/^(iso-?8859-1|latin-?1|windows-1252|us-ascii)$/.test(stated)) {
    const asUtf8 = new TextDecoder().decode(bytes);
    return asUtf8.includes('\ufffd') ? decodeStated(bytes, 'windows-1252') : asUtf8;
  }
  return decodeStated(bytes, stated);
}

/** `what` opens the message. */
export function faultsIn(error: XmlLibError, what: string): Reject {
  const faults = error.details.filter(({ level }) => level > 1);
  const shown = faults
    .slice(0, MOST_FAULTS)
    .map(({ line, message }) => `line ${line}: ${message.trim().replace(/\.$/, '')}`);
  const more = faults.length - shown.length;
  return invalid(
    `${what}: ${shown.join('; ') || error.message.trim()}${more > 0 ? `; and ${more} more` : ''}`,
  );
}

/** Dispose of the result. `url` is what a schema's imports start from. */
export function parseXml(text: string, url?: string): XmlDocument {
  if (text.trim() === '') throw invalid('The body is empty, which is not valid XML');
  // The text has been decoded, so the declaration has nothing left to say. Its lines stay.
  const bare = text.replace(/^\ufeff/, '').replace(DECLARATION, (found) => found.replace(/[^\n]/g, ''));
  const doctype = bare.indexOf('<!DOCTYPE');
  if (doctype >= 0 && bare.includes('<!ENTITY', doctype))
    throw invalid(
      'The XML declares entities, which are not read, since they can name files and grow without bound',
    );
  let document: XmlDocument;
  try {
    const option = SAFELY.reduce((all, each) => all | each);
    document = XmlDocument.fromBuffer(Buffer.from(bare), { url, option, encoding: 'utf-8' });
  } catch (error) {
    if (!(error instanceof XmlLibError)) throw error;
    // The faults after the first follow from it.
    error.details.splice(error.details.findIndex(({ level }) => level > 1) + 1);
    throw faultsIn(error, 'The body is not well-formed XML');
  }
  const unknown = document.warnings.find(({ message }) => message.startsWith('Entity'));
  if (unknown) {
    document.dispose();
    throw invalid(`The body is not well-formed XML: line ${unknown.line}: ${unknown.message.trim()}`);
  }
  // The library cannot walk past one of these.
  if (bare.includes('<?')) for (const node of document.find('/*//processing-instruction()')) node.remove();
  return document;
}

/** The document lives outside JavaScript's heap, and only as long as `use` runs. */
export function withXml<T>(text: string, use: (document: XmlDocument) => T): T {
  const document = parseXml(text);
  try {
    return use(document);
  } finally {
    document.dispose();
  }
}
