import { ConfigError, invalid } from '../../core/errors.ts';

/** A broker ends the connection that sends it such text. */
export const isMqttText = (text: string): boolean =>
  !/[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(text) && Buffer.byteLength(text) < 65_536;

export function checkPattern(pattern: string): string {
  const levels = pattern.split('/');
  const isSound = levels.every(
    (level, at) => level === '+' || (level === '#' ? at === levels.length - 1 : !/[+#]/.test(level)),
  );
  if (pattern && isSound && isMqttText(pattern) && !pattern.startsWith('$share/')) return pattern;
  throw new ConfigError(
    `${JSON.stringify(pattern)} is no MQTT pattern. + is a whole level, # is the last, and $share is added for you`,
  );
}

export function checkTopic(topic: string): string {
  if (topic && !/[+#]/.test(topic) && isMqttText(topic) && topic.split('/').length <= 200) return topic;
  throw invalid(
    `${JSON.stringify(topic.slice(0, 200))} cannot be published to: a topic has no +, # or control character`,
  );
}

export function matchesTopic(pattern: string, topic: string): boolean {
  const [wanted, given] = [pattern.split('/'), topic.split('/')];
  const open = wanted.at(-1) === '#';
  const fixed = open ? wanted.slice(0, -1) : wanted;
  if (open ? given.length < fixed.length : given.length !== fixed.length) return false;
  return fixed.every((level, at) => level === '+' || level === given[at]);
}
