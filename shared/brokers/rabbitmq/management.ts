import { DroverError, messageOf } from '../../core/errors.ts';

export interface Management {
  readonly url: string;
  readonly vhost: string;
}

/** All that the management API says of a queue. */
export const queueReport = ({ url, vhost }: Management, name: string): Promise<unknown> =>
  getJson(url, ['queues', vhost, name]);

async function getJson(base: string, path: string[]): Promise<unknown> {
  try {
    const { origin, pathname, username, password } = new URL(base);
    const login = Buffer.from(`${decodeURIComponent(username)}:${decodeURIComponent(password)}`);
    const response = await fetch(
      `${origin}${pathname.replace(/\/$/, '')}/api/${path.map(encodeURIComponent).join('/')}`,
      {
        headers: { authorization: `Basic ${login.toString('base64')}` },
        signal: AbortSignal.timeout(5000),
      },
    );
    if (!response.ok) throw new Error(`it answered ${response.status} ${response.statusText}`);
    return await response.json();
  } catch (cause) {
    const reason = messageOf(cause instanceof Error && cause.cause ? cause.cause : cause);
    throw new DroverError('DROVER_UNREACHABLE', `Cannot use RABBITMQ_MANAGEMENT_URL: ${reason}`, { cause });
  }
}
