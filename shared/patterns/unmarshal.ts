import { openCodec } from '../core/format.ts';
import { toContent } from '../formats/content.ts';
import { map } from './map.ts';
import type { Pattern } from './pattern.ts';

export const unmarshal: Pattern<'unmarshal'> = async ({ id, format }, next, tools) => {
  const { decode } = await openCodec(format, tools.settings);
  return map({ kind: 'map', id, callback: ({ body }) => decode(toContent(body)) }, next, tools);
};
