import { z } from 'zod';
import { invalid } from '../../core/errors.ts';
import type { BodyCheck, Content, Format } from '../../core/format.ts';
import { once } from '../../core/maybe-async.ts';
import type { Message, Untyped } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import { isAsyncIterable } from '../../core/values.ts';
import { isSeekable } from '../content.ts';
import type { Selection } from './select.ts';
import { writeDocument } from './write.ts';

const library = once(async () => ({
  ...(await import('./document.ts')),
  ...(await import('./read.ts')),
  ...(await import('./schema.ts')),
  ...(await import('./select.ts')),
}));

const xmlOptions = z.object({
  /** The root element's name. The body is then that element's value, and not an object with one key. */
  root: z.string().min(1).optional(),
  /** Reading: the elements that are lists even when there is only one. */
  lists: z.array(z.string()).readonly().default([]),
  /** An XML Schema file, which both directions must fit. */
  xsd: z.union([z.string().min(1), z.instanceof(URL)]).optional(),
});

/**
 * XML as objects. An element is its text, or an object of its children, with `@name` for an attribute and `#text` for
 * text beside those. Repeated elements are a list, and values are read as text.
 */
export function xml<Body = Untyped>(options: z.input<typeof xmlOptions> = {}): Format<Body, Body> {
  return {
    name: 'xml',
    options,
    async open(settings) {
      const { root, lists, xsd: file } = parseOptions(xmlOptions, options, 'xml', settings);
      const { openSchema, shapeWithLists, valueOf, withXml, xmlText } = await library();
      const check = file === undefined ? undefined : await openSchema(file);
      return {
        contentType: 'application/xml',
        encode(value) {
          const text = writeDocument(root === undefined ? value : { [root]: value });
          withXml(text, (document) => check?.(document));
          return Buffer.from(text);
        },
        decode: async (content) =>
          withXml(await xmlText(content), (document) => {
            check?.(document);
            const { name } = document.root;
            if (root !== undefined && name !== root.replace(/^.*:/, ''))
              throw invalid(`The XML's root is '${name}', not '${root}'`);
            const value = valueOf(document.root, shapeWithLists(lists));
            return (root === undefined ? { [name]: value } : value) as Body;
          }),
      };
    },
  };
}

/** For `validate`: rejects XML that does not fit the XML Schema in the file, and names the lines. */
export function xsd(file: string | URL): BodyCheck {
  return {
    name: 'xsd',
    options: { file },
    async openCheck(settings) {
      const { openSchema, withXml, xmlText } = await library();
      const check = await openSchema(typeof file === 'string' ? settings.fill(file) : file);
      return async (body) => {
        if (isAsyncIterable(body) && !isSeekable(body) && !('name' in body))
          throw invalid('Checking a stream would use it up. Read it first, with unmarshal(bytes())');
        withXml(await xmlText(body), check);
      };
    },
  };
}

type XmlCallback<Result> = (message: Message<Content | string>) => Promise<Result>;

async function find({ body }: Message, expression: string, selection: Selection) {
  const { select, xmlText } = await library();
  return select(await xmlText(body), expression, selection);
}

/** A callback that gives the text of what an XPath 1.0 finds in the body. It rejects the message unless that is one thing. */
export const xpath = Object.assign(
  (expression: string, selection: Selection = {}): XmlCallback<string> =>
    async (message) =>
      String((await library()).onlyOne(await find(message, expression, selection), expression)),
  {
    /** All that it finds, as for `split`. */
    all:
      (expression: string, selection: Selection = {}): XmlCallback<string[]> =>
      async (message) =>
        (await find(message, expression, selection)).map(String),
    /** Whether it holds or finds anything, as for `filter` and `when`. */
    test:
      (expression: string, selection: Omit<Selection, 'as'> = {}): XmlCallback<boolean> =>
      async (message) =>
        (await find(message, `boolean(${expression})`, selection))[0] === true,
  },
);
