import { z } from 'zod';
import type { Callback } from '../../core/context.ts';
import type { Untyped } from '../../core/message.ts';
import { booleanOption, callbackOption, listOption } from '../../core/options.ts';
import { callOptions, type HttpValues } from '../http/client/options.ts';
import { servingOptions } from '../http/server/options.ts';

const contractOptions = z.object({
  /** A file, or for a client also an http(s) URL. */
  wsdl: z.union([z.string().min(1), z.instanceof(URL)]),
  /** Checks what is sent, and what a server is sent, against the WSDL's schema. */
  validate: booleanOption().default(true),
});

export const soapClientOptions = callOptions.extend({
  ...contractOptions.shape,
  /** In place of the address in the WSDL. */
  url: z.string().min(1).optional(),
  /** These two choose among the WSDL's ports. The default is the first that has the operation. */
  port: z.string().min(1).optional(),
  version: z.enum(['1.1', '1.2']).optional(),
  /** Written as `xml()` writes elements. */
  soapHeaders: callbackOption<Callback<unknown, Untyped>>().optional(),
});

export const soapServerOptions = servingOptions.extend({
  ...contractOptions.shape,
  /** The headers that the route understands, of those that say that it must. */
  understands: listOption().default([]),
  /** The address in the WSDL that is served. The default is the one that the caller used. */
  publicUrl: z.string().min(1).optional(),
});

export type SoapClientSettings = z.output<typeof soapClientOptions>;
export type SoapServerSettings = z.output<typeof soapServerOptions>;
export type SoapServerOptions = z.input<typeof soapServerOptions>;

export interface SoapOptions<Body> extends Omit<
  z.input<typeof soapClientOptions>,
  'wsdl' | 'headers' | 'soapHeaders'
> {
  readonly headers?: HttpValues<Body>;
  readonly soapHeaders?: Callback<Body, Untyped>;
}
