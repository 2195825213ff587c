/** What to do about each of Drover's errors. A code keeps its meaning in every release; the words may change. */
export const ADVICE = {
  DROVER_BUSY:
    'Something else holds what this needs. A route tries again by itself; run a command again when the other has ended.',
  DROVER_CIRCUIT_OPEN: 'Mend the service behind the circuit breaker. Messages wait until the circuit closes.',
  DROVER_CLAIM_LOST:
    "Send the body again. Raise the claim check's 'keep' if its ticket waited for longer, or else check that Redis keeps its data.",
  DROVER_CONFIG: 'Correct the route, option or setting that the message names.',
  DROVER_DECLINED: 'Answer yes, or pass --yes, to make the change.',
  DROVER_DEMO_FAILED: 'Look at the file and the reason that the message names, and run the demo again.',
  DROVER_DISK: 'Check that the folder exists and may be written, and that nothing else changes its files.',
  DROVER_FILE_EXISTS: "Move the file away or choose another 'ifExists', and replay the message.",
  DROVER_GROUP_STATE: "See the group's state with 'drover groups list'.",
  DROVER_HANDLER_FAILED: 'Mend the onError handler as well as the first cause, and replay the message.',
  DROVER_HTTP_FAILED:
    'Check that the service is up, and its URL and certificates. More attempts, or a circuitBreaker, outlast its outages.',
  DROVER_HTTP_nnn:
    'Mend the request or the service, by the status in the code; with a 2xx, the reply does not fit its format. If it is expected, handle HttpError.',
  DROVER_INCOMPLETE: 'Follow the notes that were printed, and export again before you drop anything.',
  DROVER_INVALID:
    'Correct the body, its contract or the step that refused it. Then send or replay the message.',
  DROVER_LEASE_LOST:
    "Nothing is lost, since another replica has the work. If it happens often, raise 'lease' or block the event loop less.",
  DROVER_MQTT_REFUSED: "Give the MQTT user the right to publish to the topic, and check the server's limits.",
  DROVER_NEWER_FORMAT: 'A later release of Drover wrote it. Upgrade this stage, and replay what it gave up.',
  DROVER_NOT_ALLOWED: "Correct the message, or add the URI to the step's 'allow'.",
  DROVER_NO_DEAD_LETTER: "See the keys with 'drover dead list', and the ids with 'drover dead show'.",
  DROVER_NO_GROUP: "See the ids with 'drover groups list'. A group that has been emitted is gone.",
  DROVER_NO_QUEUE: "Check the name, the broker and the prefix. 'drover queues' lists the queues.",
  DROVER_NO_RESULT: "Let the answering route end with a body, or take the reply's format off the service.",
  DROVER_NO_ROOM: 'Make room in the temporary folder, set TMPDIR to a larger one, or look at fewer messages.',
  DROVER_NPM_FAILED: 'Mend what npm reports, and run it again.',
  DROVER_POISON:
    'Find out why the message ends its process, such as by using up memory, before you replay it.',
  DROVER_PUBLISH_FAILED: 'Mend the cause, and publish the messages that were not sent.',
  DROVER_REJECTED: 'The route refused the message. Correct the message or the route, and send or replay it.',
  DROVER_REPAIR_FAILED:
    "See what is left with 'drover dead list', mend the cause, and run the command again.",
  DROVER_REQUEST_FAILED: 'Look at the log of the stage that answers the request.',
  DROVER_SOAP_FAULT:
    'Correct the call for a Client fault, and mend the service for a Server fault. If it is expected, handle SoapFault.',
  DROVER_SQL_nnnnn:
    'Correct the data or the statement, by the SQLSTATE in the code. If it is expected, handle SqlError.',
  DROVER_STALE: 'Generate the files again, and commit them.',
  DROVER_START_FAILED: "Mend what stopped the stage. 'drover run STAGE' starts it alone.",
  DROVER_STATE_LOST:
    'Redis has lost data. Check that it is persistent and that its maxmemory-policy is noeviction.',
  DROVER_STOPPED:
    'Work that a stop cuts short goes back to its source. Make a call before stop(), or on a new client.',
  DROVER_STUCK_ROWS: "Correct the source's 'done', so that it takes each row out of the query's result.",
  DROVER_THROTTLED: "Send less, raise the throttle's limit, or let it wait in place of refusing.",
  DROVER_TIMEOUT:
    'Check that whatever should answer is running and has room, or raise the timeout that ran out.',
  DROVER_TOO_LARGE: 'Make it smaller, or raise the limit if the message names one. Then send or replay it.',
  DROVER_TOO_MANY:
    'Find out why groups do not end or replies do not come, or raise the limit that the message names.',
  DROVER_TOPOLOGY: 'Mend each problem that is listed, and run the command again.',
  DROVER_TRANSACTION_ENDED:
    'Move the statement into the transaction, where the block waits for it, or to after the block.',
  DROVER_UNAVAILABLE: 'Bring the server back, or make room in it. A route waits, and uses no attempt.',
  DROVER_UNREACHABLE: 'Check the server and its URL.',
  DROVER_UNROUTABLE: 'Bind a queue to the exchange for that key, and replay the message.',
  DROVER_UNSAFE_BROWSE:
    'If a delivery limit is the cause, raise it to 1,000,000, and set RABBITMQ_MANAGEMENT_URL so that Drover can see it.',
} as const;

/** The `code` of an error that Drover raises. Those of HTTP end in the status, and those of SQL in the SQLSTATE. */
export type ErrorCode =
  Exclude<keyof typeof ADVICE, `${string}_nnn${string}`> | `DROVER_HTTP_${number}` | `DROVER_SQL_${string}`;

/** Undefined for a code that is not Drover's. */
export function adviceFor(code: string | undefined): string | undefined {
  const family = code?.replace(/^(DROVER_HTTP_)\d+$/, '$1nnn').replace(/^(DROVER_SQL_).+/, '$1nnnnn') ?? '';
  return Object.hasOwn(ADVICE, family) ? ADVICE[family as keyof typeof ADVICE] : undefined;
}
