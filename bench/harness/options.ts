import { parseArgs } from 'node:util';

export const { values: options, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string' },
    /** A pattern for "contest: entrant". */
    only: { type: 'string', default: '' },
    /** A folder for the CPU profiles of Drover's workers. */
    profile: { type: 'string' },
  },
});
