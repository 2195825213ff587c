import { kindOf } from '../core/values.ts';
import type { Wrapper } from '../route/compile.ts';

/** Logs each step as a message enters it. Like every log line, it shows no body, and no header's value. */
export const logSteps: Wrapper =
  ({ id, kind }, processor) =>
  (exchange) => {
    const { body, headers } = exchange.message;
    const fields = {
      step: id,
      kind,
      attempt: exchange.unit.attempt,
      body: kindOf(body),
      headers: Object.keys(headers),
    };
    exchange.context.log.info(fields, `Step ${id}`);
    return processor(exchange);
  };
