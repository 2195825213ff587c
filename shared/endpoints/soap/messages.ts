import { ConfigError, DroverError } from '../../core/errors.ts';
import type { Message, Untyped } from '../../core/message.ts';

export const SOAP_PROPERTY = 'soap';

/** What a SOAP call said besides its body. */
export interface SoapRequest {
  readonly operation: string;
  readonly version: '1.1' | '1.2';
  /** The children of its Header, as `xml()` reads elements. */
  readonly headers: Untyped;
}

/** The call that the message came with. It stays in the stage that serves it, since its headers may hold credentials. */
export function soapRequest({ properties }: Message): SoapRequest {
  const request = properties[SOAP_PROPERTY] as SoapRequest | undefined;
  if (request) return request;
  throw new ConfigError('The message did not come from a SOAP call, or has been through a queue since');
}

/** As a route's last body, it adds SOAP headers to the answer. They are written as `xml()` writes elements. */
export class SoapResponse<Body = unknown> {
  readonly body: Body;
  readonly headers: Untyped;

  constructor({ body, headers = {} }: { body: Body; headers?: Untyped }) {
    [this.body, this.headers] = [body, headers];
  }
}

/** A fault that a service has answered with, or that a route is to answer with. Only a `Server` fault is retried. */
export class SoapFault extends DroverError {
  override name = 'SoapFault';
  override readonly retryable: boolean;
  /** SOAP 1.2's `Sender` and `Receiver` are `Client` and `Server`. A more exact code follows after a dot. */
  readonly faultCode: string;
  readonly detail: Untyped | string | undefined;

  constructor(
    text: string,
    { faultCode = 'Client', detail }: { faultCode?: string; detail?: SoapFault['detail'] } = {},
  ) {
    super('DROVER_SOAP_FAULT', text);
    [this.faultCode, this.detail, this.retryable] = [faultCode, detail, /^Server(\.|$)/.test(faultCode)];
  }
}
