import { type Endpoint, toEndpoint } from '../../core/endpoint.ts';
import { ConfigError } from '../../core/errors.ts';
import type { Untyped } from '../../core/message.ts';
import { parseOptions } from '../../core/options.ts';
import { withLoginFilled } from '../http/client/values.ts';
import { parseAddress } from '../http/server/address.ts';
import type { Scheme } from '../scheme.ts';
import { escapeAddress, type Location } from '../uri.ts';
import { soapClientOptions, type SoapOptions, type SoapServerOptions, soapServerOptions } from './options.ts';

const addressOf = (location: Location) => parseAddress(location.address(), location.label);

export const soapScheme: Scheme = {
  sendOptions: Object.keys(soapClientOptions.shape),
  listensAt: addressOf,

  async source(location, services) {
    const address = addressOf(location);
    const options = parseOptions(soapServerOptions, location.options(), location.label);
    const [{ soapPages }, { HttpSource }] = await Promise.all([
      import('./server.ts'),
      import('../http/server/source.ts'),
    ]);
    return new HttpSource(address, await soapPages(address, options), options, services);
  },

  async target(location, services, _, purpose) {
    if (purpose === 'forward')
      throw new ConfigError(`${location.label} cannot take over a request. Use request`);
    const options = parseOptions(
      soapClientOptions,
      withLoginFilled(location.options(), services.settings),
      location.label,
    );
    return (await import('./client.ts')).SoapTarget.open(location.address(), options, services);
  },
};

/** One operation of a WSDL, to call. A body is the content of the operation's element. */
export function soap<In = unknown, Reply = Untyped>(
  wsdl: string | URL,
  operation: string,
  options: SoapOptions<NoInfer<In>> = {},
): Endpoint<In, never, Reply> {
  return toEndpoint(`soap:${escapeAddress(operation)}`, { ...options, wsdl }) as Endpoint<In, never, Reply>;
}

/** Serves a WSDL's operations at an address such as `'http://:8080/customers'`, and the WSDL itself at `?wsdl`. */
export function soapServer<Body = Untyped>(url: string, options: SoapServerOptions): Endpoint<never, Body> {
  return toEndpoint(`soap:${url}`, options) as Endpoint<never, Body>;
}
