import { z } from 'zod';

export const csvOptions = z.object({
  columns: z.array(z.string().min(1)).min(1).optional(),
  delimiter: z.string().length(1).optional(),
  annotate: z.boolean().default(false),
});

export type CsvSettings = z.output<typeof csvOptions>;
