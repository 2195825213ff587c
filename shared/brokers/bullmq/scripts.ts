import { readFileSync } from 'node:fs';

const lua = (name: string): string => readFileSync(new URL(`${name}.lua`, import.meta.url), 'utf8');

export const COUNT_ABANDONED = lua('count-abandoned');
export const DROP_LOCKS = lua('drop-locks');
export const REMOVE_WAITING = lua('remove-waiting');
export const RENEW_LOCKS = lua('renew-locks');
export const TURN = lua('turn');
