import { z } from 'zod';
import { numberOption, sizeOption } from '../../core/options.ts';
import { charsetOption } from '../charsets.ts';

export const csvOptions = z.object({
  columns: z.array(z.string().min(1)).min(1).optional(),
  delimiter: z.string().length(1).optional(),
  charset: charsetOption(),
  numbers: z.array(z.string().min(1)).optional(),
  decimal: z.enum(['.', ',', 'auto']).default('auto'),
  headerLine: numberOption(1).optional(),
  maxRow: sizeOption().default(1024 ** 2),
  header: z.boolean().default(true),
  bom: z.boolean().default(false),
  annotate: z.boolean().default(false),
});

export type CsvSettings = z.output<typeof csvOptions>;
