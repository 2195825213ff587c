import { readFile, stat } from 'node:fs/promises';
import { extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Liquid, Template } from 'liquidjs';
import { z } from 'zod';
import { codeOf, ConfigError, ignore, invalid, messageOf } from '../core/errors.ts';
import type { CodecScope, Format } from '../core/format.ts';
import { parseOptions } from '../core/options.ts';
import { strictTemplate, textOf } from '../expressions/template.ts';
import { decodeSaved } from './saved-text.ts';
import { escapeXml, xmlTextOf } from './xml/write.ts';

const markup = (value: unknown): string =>
  escapeXml(xmlTextOf(textOf(value), 'A value'), true).replaceAll("'", '&#39;');

const OUTPUTS = {
  html: { contentType: 'text/html; charset=utf-8', escape: markup },
  xml: { contentType: 'application/xml', escape: markup },
  /** For the inside of a string. */
  json: {
    contentType: 'application/json',
    escape: (value: unknown) => JSON.stringify(textOf(value)).slice(1, -1),
  },
  txt: { contentType: 'text/plain; charset=utf-8', escape: textOf },
};

const templateOptions = z.object({
  /** Where the templates are, and all that they include. */
  folder: z.union([z.string().min(1), z.instanceof(URL)]).default('.'),
  /** The template for a message that names none, or one that is not there. */
  fallback: z.string().min(1).optional(),
  /** How values are escaped. The default is the name's extension, which may have `.liquid` after it. */
  output: z.enum(['html', 'xml', 'json', 'txt']).optional(),
});

const MOST_KEPT = 1000;

function outputOf(name: string, stated: keyof typeof OUTPUTS | undefined) {
  const kind =
    stated ??
    extname(name.replace(/\.liquid$/, ''))
      .slice(1)
      .toLowerCase();
  if (Object.hasOwn(OUTPUTS, kind)) return OUTPUTS[kind as keyof typeof OUTPUTS];
  throw new ConfigError(
    `template: '${name}' does not say how to escape values. Set output to html, xml, json or txt`,
  );
}

function checkNamePart(text: string, source: string): void {
  if (/[/\\\0]|^\.*$/.test(text)) throw invalid(`${source} cannot be a part of a template's name`);
}

/** Each is read and parsed once. */
function shelf(liquid: Liquid, folder: string): (name: string) => Promise<Template[] | undefined> {
  const parsed = new Map<string, Template[]>();
  return async (name) => {
    if (parsed.has(name)) return parsed.get(name);
    const path = resolve(folder, name);
    try {
      const template = liquid.parse(decodeSaved(await readFile(path), 'Save it as UTF-8'), path);
      if (parsed.size < MOST_KEPT) parsed.set(name, template);
      return template;
    } catch (cause) {
      if (/^(ENOENT|ENAMETOOLONG)$/.test(codeOf(cause) ?? '')) return undefined;
      throw new ConfigError(`Cannot use the template ${path}: ${messageOf(cause)}`, { cause });
    }
  };
}

/**
 * Writes the message with a Liquid template, which sees `body`, `headers` and `id`. The name may hold expressions, as in
 * `'welcome.${header.language}.html'`. Every value is escaped for the output, and one that is absent rejects the message.
 */
export function template(
  name: string,
  options: z.input<typeof templateOptions> = {},
): Format<unknown, never> {
  return {
    name: 'template',
    options: { ...options, name },
    async open(settings) {
      const {
        folder: given,
        fallback,
        output,
      } = parseOptions(templateOptions, options, 'template', settings);
      const folder = given instanceof URL ? fileURLToPath(given) : resolve(given);
      const { contentType, escape } = outputOf(settings.fill(name), output);
      const { Liquid } = await import('liquidjs');
      const strict = { strictVariables: true, strictFilters: true, lenientIf: true, ownPropertyOnly: true };
      const liquid = new Liquid({ ...strict, root: folder, outputEscape: escape, cache: true });
      const find = shelf(liquid, folder);
      const nameOf = strictTemplate(name, settings, checkNamePart);

      if (!(await stat(folder).catch(ignore))?.isDirectory())
        throw new ConfigError(`template: there is no folder ${folder}`);
      for (const fixed of [fallback, name.includes('${') ? undefined : settings.fill(name)])
        if (fixed && !(await find(fixed)))
          throw new ConfigError(`There is no template '${fixed}' in ${folder}`);

      async function choose({ message, context }: CodecScope): Promise<Template[]> {
        let wanted: string | undefined;
        try {
          wanted = String(nameOf(message, context));
        } catch (error) {
          if (!fallback) throw error;
        }
        const found = (wanted && (await find(wanted))) ?? (fallback && (await find(fallback)));
        if (found) return found;
        throw invalid(`There is no template ${JSON.stringify(wanted)} in ${folder}`);
      }

      return {
        contentType,
        async encode(body, scope) {
          if (!scope)
            throw new ConfigError('A template works only in marshal, on a folder, or in an HTTP call');
          const { id, headers } = scope.message;
          const chosen = await choose(scope);
          try {
            return Buffer.from((await liquid.render(chosen, { id, headers, body })) as string);
          } catch (cause) {
            throw invalid(`The template fails: ${messageOf(cause)}`, cause);
          }
        },
        decode() {
          throw invalid('A template writes text, and cannot read it');
        },
      };
    },
  };
}
