export { type Callback, type Context, type Logger, type Resource, resource } from './core/context.ts';
export type { Duration } from './core/duration.ts';
export type { Endpoint } from './core/endpoint.ts';
export type { ErrorCode } from './core/error-codes.ts';
export { DroverError, Reject, Timeout, Unavailable } from './core/errors.ts';
export type { Codec, Content, Format } from './core/format.ts';
export type { Headers, HeaderValue, Message, Untyped } from './core/message.ts';
export { setting } from './core/setting.ts';
export type { Setting, Settings } from './core/settings.ts';
export { connect, type FleetClient, type RunningFleet, startFleet } from './embed/index.ts';
export { browse } from './endpoints/browse/index.ts';
export { type Deliver, scheme } from './endpoints/custom.ts';
export type { FileBody } from './endpoints/file/body.ts';
export { browseFolder, file } from './endpoints/file/index.ts';
export type { WrittenFile } from './endpoints/file/target.ts';
export { http } from './endpoints/http/client/index.ts';
export { sse } from './endpoints/http/events/index.ts';
export {
  type Form,
  HttpError,
  type HttpRequest,
  httpRequest,
  HttpResponse,
  type UploadedFile,
} from './endpoints/http/messages.ts';
export { httpServer } from './endpoints/http/server/index.ts';
export { mqtt } from './endpoints/mqtt/index.ts';
export { queue, service, topic } from './endpoints/queue/handles.ts';
export { soap, soapServer } from './endpoints/soap/index.ts';
export { SoapFault, type SoapRequest, soapRequest, SoapResponse } from './endpoints/soap/messages.ts';
export { SqlError } from './endpoints/sql/errors.ts';
export { sql } from './endpoints/sql/index.ts';
export type { Tick } from './endpoints/timer/source.ts';
export { simple } from './expressions/simple.ts';
export { type AnyRoute, type Fleet, fleet } from './fleet/fleet.ts';
export { csv } from './formats/csv/index.ts';
export { codec } from './formats/custom.ts';
export { json } from './formats/json.ts';
export { bytes, text } from './formats/plain.ts';
export { protobuf } from './formats/protobuf/index.ts';
export { gzip } from './formats/gzip.ts';
export { lines, ndjson } from './formats/lines.ts';
export { template } from './formats/template.ts';
export { xml, xpath, xsd } from './formats/xml/index.ts';
export { type UnzippedEntry, zip, type ZipEntry } from './formats/zip/index.ts';
export { CircuitOpen } from './patterns/circuit-breaker/index.ts';
export type { Ticket } from './patterns/claim-check.ts';
export type { Batch, StreamedBatch } from './patterns/gather.ts';
export type { FailedPart, Part } from './patterns/groups/batch-records.ts';
export type { Streamed } from './patterns/groups/records.ts';
export { Throttled } from './patterns/throttle/turnstile.ts';
export type { Block, Piece, Route } from './route/builder.ts';
export { onError, route } from './route/route.ts';
