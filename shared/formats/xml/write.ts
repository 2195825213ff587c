import { invalid } from '../../core/errors.ts';
import { limits, tooDeep } from '../../core/limits.ts';
import { isPlainObject, kindOf } from '../../core/values.ts';

const NAME = /^([\p{L}_][\p{L}\p{M}\p{Nd}_.-]*:)?[\p{L}_][\p{L}\p{M}\p{Nd}_.-]*$/u;
const FORBIDDEN = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;
const NIL = ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"';

export const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';

export function checkXmlName(name: string): string {
  if (NAME.test(name)) return name;
  throw invalid(`${JSON.stringify(name)} cannot name an XML element or attribute`);
}

/** A single value as the text of the element or attribute `name`, still to be escaped. */
export function xmlTextOf(value: unknown, name: string): string {
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean')
    return String(value);
  if (typeof value !== 'string') throw invalid(`'${name}' cannot hold ${kindOf(value)} in XML`);
  if (FORBIDDEN.test(value)) throw invalid(`'${name}' has a control character, which XML cannot hold`);
  return value;
}

const NAMED: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** A reader would turn the white space of an attribute into spaces, and drop a carriage return anywhere. */
export const escapeXml = (text: string, inAttribute = false): string =>
  text.replace(
    inAttribute ? /[&<>"\t\n\r]/g : /[&<>\r]/g,
    (each) => NAMED[each] ?? `&#${each.charCodeAt(0)};`,
  );

/** A list is the element repeated. */
export function writeElement(name: string, value: unknown, depth = 0): string {
  if (value === undefined) return '';
  if (depth > limits.nesting) throw tooDeep('The body is circular, or');
  if (Array.isArray(value)) return value.map((item) => writeElement(name, item, depth + 1)).join('');
  checkXmlName(name);
  if (value === null) return `<${name}${NIL}/>`;
  let [attributes, content] = ['', ''];
  for (const [key, item] of Object.entries(isPlainObject(value) ? value : { '#text': value })) {
    if (key !== '#text' && !key.startsWith('@')) content += writeElement(key, item, depth + 1);
    else if (item === undefined || item === null) continue;
    else if (key === '#text') content += escapeXml(xmlTextOf(item, name));
    else attributes += ` ${checkXmlName(key.slice(1))}="${escapeXml(xmlTextOf(item, key), true)}"`;
  }
  return content === '' ? `<${name}${attributes}/>` : `<${name}${attributes}>${content}</${name}>`;
}

export function writeDocument(value: unknown): string {
  const [root, ...others] = isPlainObject(value) ? Object.entries(value) : [];
  if (!root || others.length > 0 || Array.isArray(root[1]) || root[1] === undefined)
    throw invalid('XML has one root element. Give an object with one key, or set the option root');
  return DECLARATION + writeElement(...root);
}
