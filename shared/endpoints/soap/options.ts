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
  /** Chooses among the WSDL's ports. The default is the first that has the operation. */
  port: z.string().min(1).optional(),
  /** Chooses a port for SOAP `1.1` or `1.2`. */
  version: z.enum(['1.1', '1.2']).optional(),
  /** A callback that gives the Header's children. Those of the reply are in the header `drover_soap_headers`. */
  soapHeaders: callbackOption<Callback<unknown, Untyped>>().optional(),
});

export const soapServerOptions = servingOptions.extend({
  ...contractOptions.shape,
  /** The SOAP headers with `mustUnderstand` that the route deals with. Any other gets a fault. */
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
