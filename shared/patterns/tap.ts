import { afterCallback, type Pattern } from './pattern.ts';

export const tap: Pattern<'tap'> = ({ id, callback }, next) => afterCallback(id, callback, next);
