import { readFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  closeBuffer,
  openBuffer,
  readBuffer,
  type XmlDocument,
  type XmlElement,
  XmlLibError,
  xmlRegisterInputProvider,
  XsdValidator,
} from 'libxml2-wasm';
import { ConfigError, messageOf } from '../../core/errors.ts';
import { once } from '../../core/maybe-async.ts';
import { faultsIn, parseXml, xmlText } from './document.ts';

/** Rejects what does not fit, with the lines of its faults. */
export type SchemaCheck = (node: XmlDocument | XmlElement) => void;

/** Set only while a schema is compiled, for its imports. At any other time the library can read nothing. */
let importing: ((url: string) => Uint8Array | undefined) | undefined;

const allowImports = once(() =>
  xmlRegisterInputProvider({
    match: () => importing !== undefined,
    open(url) {
      const bytes = importing?.(url);
      return bytes && openBuffer(bytes);
    },
    read: readBuffer,
    close: (handle) => (closeBuffer(handle), true),
  }),
);

function fromDisk(path: string): Uint8Array | undefined {
  try {
    return readFileSync(path.startsWith('file:') ? new URL(path) : path);
  } catch {
    // The library says which import it lacks.
    return undefined;
  }
}

/** Its imports come from `documents` if there are any, and otherwise from files. */
export function compileSchema(
  text: string,
  url: string,
  name: string,
  documents?: ReadonlyMap<string, string>,
): SchemaCheck {
  allowImports();
  const source = parseXml(text, url);
  // The validator points into its source, which must live as long.
  let compiled: { validator: XsdValidator; source: XmlDocument };
  try {
    importing = documents ? (wanted) => Buffer.from(documents.get(wanted) ?? '') : fromDisk;
    compiled = { validator: XsdValidator.fromDoc(source), source };
  } finally {
    importing = undefined;
  }
  return (node) => {
    try {
      compiled.validator.validate(node as XmlElement);
    } catch (error) {
      throw error instanceof XmlLibError ? faultsIn(error, `The XML does not fit ${name}`) : error;
    }
  };
}

export async function openSchema(file: string | URL): Promise<SchemaCheck> {
  const path = file instanceof URL ? fileURLToPath(file) : resolve(file);
  try {
    return compileSchema(await xmlText(readFileSync(path)), path, basename(path));
  } catch (cause) {
    throw new ConfigError(`Cannot use the schema ${path}: ${messageOf(cause).trim()}`, { cause });
  }
}
