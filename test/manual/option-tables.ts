// Each scheme's table of options, from its schema: the names and defaults as it runs, the words from its comments.
import { join } from 'node:path';
import ts from 'typescript';
import type { z } from 'zod';
import { formatDuration } from '../../shared/core/duration.ts';
import { formatSize } from '../../shared/core/options.ts';
import * as browse from '../../shared/endpoints/browse/index.ts';
import * as file from '../../shared/endpoints/file/options.ts';
import { callOptions, clientOptions, transportOptions } from '../../shared/endpoints/http/client/options.ts';
import { eventOptions } from '../../shared/endpoints/http/events/options.ts';
import { serverOptions, servingOptions } from '../../shared/endpoints/http/server/options.ts';
import * as direct from '../../shared/endpoints/local/direct.ts';
import { sedaOptions } from '../../shared/endpoints/local/seda.ts';
import { logOptions } from '../../shared/endpoints/log.ts';
import { mqttSourceOptions, mqttTargetOptions } from '../../shared/endpoints/mqtt/options.ts';
import * as queue from '../../shared/endpoints/queue/options.ts';
import { soapClientOptions, soapServerOptions } from '../../shared/endpoints/soap/options.ts';
import { sqlSourceOptions, sqlTargetOptions } from '../../shared/endpoints/sql/options.ts';
import { cronOptions, timerOptions } from '../../shared/endpoints/timer/index.ts';
import { ROOT } from './pages.ts';

/** The schema, its file and its name there, and the options that the page has told of already. */
type Source = [schema: z.ZodObject, file: string, name: string, told?: object];

const SOURCES: Record<string, Source> = {
  'queue source': [queue.sourceOptions, 'queue/options', 'sourceOptions'],
  'queue target': [queue.targetOptions, 'queue/options', 'targetOptions'],
  'browse source': [browse.sourceOptions, 'browse/index', 'sourceOptions'],
  'browse target': [browse.targetOptions, 'browse/index', 'targetOptions'],
  timer: [timerOptions, 'timer/index', 'timerOptions'],
  cron: [cronOptions, 'timer/index', 'cronOptions', timerOptions.shape],
  direct: [direct.callOptions, 'local/direct', 'callOptions'],
  seda: [sedaOptions, 'local/seda', 'sedaOptions'],
  log: [logOptions, 'log', 'logOptions'],
  'file source': [file.sourceOptions, 'file/options', 'sourceOptions'],
  'file target': [file.targetOptions, 'file/options', 'targetOptions'],
  'http client': [clientOptions, 'http/client/options', 'clientOptions'],
  'http server': [serverOptions, 'http/server/options', 'serverOptions'],
  sse: [
    eventOptions,
    'http/events/options',
    'eventOptions',
    { ...transportOptions.shape, urls: eventOptions.shape.urls },
  ],
  'soap client': [
    soapClientOptions,
    'soap/options',
    'soapClientOptions',
    { ...callOptions.shape, wsdl: soapClientOptions.shape.wsdl },
  ],
  'soap server': [soapServerOptions, 'soap/options', 'soapServerOptions', servingOptions.shape],
  'sql target': [sqlTargetOptions, 'sql/options', 'sqlTargetOptions'],
  'sql source': [sqlSourceOptions, 'sql/options', 'sqlSourceOptions', sqlTargetOptions.shape],
  'mqtt source': [mqttSourceOptions, 'mqtt/options', 'mqttSourceOptions'],
  'mqtt target': [mqttTargetOptions, 'mqtt/options', 'mqttTargetOptions'],
};

const pathOf = (name: string) => join(ROOT, `dist/shared/endpoints/${name}.d.ts`);
const program = ts.createProgram(
  Object.values(SOURCES).map(([, name]) => pathOf(name)),
  { module: ts.ModuleKind.NodeNext, strict: true },
);
const checker = program.getTypeChecker();

function defaultOf(field: z.ZodType, type: string): string {
  const { success, data } = field.safeParse(undefined);
  if (!success) return 'Required';
  if (typeof data === 'string') return `\`${data}\``;
  if (typeof data !== 'number') return typeof data === 'boolean' ? String(data) : '';
  if (type.includes('ms`') || type.includes('Duration')) return formatDuration(data);
  return type.includes('KB`') || type.includes('Size') ? formatSize(data) : data.toLocaleString('en');
}

function rowsOf([schema, name, exported, told = {}]: Source): string[][] {
  const module = checker.getSymbolAtLocation(program.getSourceFile(pathOf(name))!)!;
  const declared = checker.getTypeOfSymbol(checker.tryGetMemberInModuleExports(exported, module)!);
  const input = checker.getTypeOfSymbol(declared.getProperty('_input')!);
  return Object.entries<z.ZodType>(schema.shape)
    .filter(([, field]) => !Object.values(told).includes(field))
    .map(([option, field]) => {
      const symbol = input.getProperty(option)!;
      const meaning = ts.displayPartsToString(symbol.getDocumentationComment(checker)).replace(/\s+/g, ' ');
      if (!meaning) throw new Error(`The option '${option}' of ${name} has no comment`);
      return [
        `\`${option}\``,
        defaultOf(field, checker.typeToString(checker.getTypeOfSymbol(symbol))),
        meaning,
      ];
    });
}

export const OPTION_TABLES = Object.fromEntries(
  Object.entries(SOURCES).map(([name, source]) => [
    name,
    [['Option', 'Default', 'Meaning'], ...rowsOf(source)],
  ]),
);
