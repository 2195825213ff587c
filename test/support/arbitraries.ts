// Random values for seeded property tests, rich in what means something to a broker, a URI or JavaScript.
import fc from 'fast-check';

const MEANINGFUL = [
  ...['{{', '}}', '{{secret}}', '${', '${body}', '?', '&', '=', '%', '%41', '#', '/', '../', ':', ',', ';'],
  ...['\r\n', '\n', '\0', '\\', '\\n', '"', "'", ' ', '!', '😀'],
];

export const anyText = fc
  .array(fc.oneof(fc.constantFrom(...MEANINGFUL), fc.string({ unit: 'grapheme', maxLength: 3 })), {
    maxLength: 6,
  })
  .map((pieces) => pieces.join(''));

const SPECIAL_NAMES = [
  ...['__proto__', 'constructor', 'hasOwnProperty', 'toString', '$drover', '!', 'value'],
  ...[
    'CC',
    'BCC',
    'x-death',
    'x-delivery-count',
    'x-delay',
    'expires',
    'destination',
    'content-length',
    'JMSType',
  ],
  ...['drover_user_', 'drover_user_CC', 'drover_user_%41', 'drover_id', 'drover_typed', 'drover_escaped'],
  ...['drover_delay_for', 'drover_queued_at', 'AMQ_SCHEDULED_DELAY', 'transaction', 'receipt', 'persistent'],
];

const headerName = fc.oneof(fc.constantFrom(...SPECIAL_NAMES), anyText);
const tableOf = <T>(value: fc.Arbitrary<T>) =>
  fc.array(fc.tuple(headerName, value), { maxLength: 5 }).map((entries) => Object.fromEntries(entries));

const scalar = fc.oneof(
  anyText,
  fc.integer(),
  fc.maxSafeInteger(),
  fc.double({ noNaN: true, noDefaultInfinity: true }).filter((number) => !Object.is(number, -0)),
  fc.boolean(),
  fc.constant(null),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
);

/** Of every kind that a route may set. */
export const anyHeaders = tableOf(
  fc.oneof(scalar, scalar, fc.array(scalar, { maxLength: 3 }), tableOf(scalar)),
);

/** As STOMP has them. */
export const wireHeaders = tableOf(fc.oneof(anyText, fc.json(), fc.constantFrom(...SPECIAL_NAMES)));
