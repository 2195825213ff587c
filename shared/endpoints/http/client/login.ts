import type { Clock } from '../../../core/clock.ts';
import { HttpError } from '../messages.ts';
import type { Grant } from './options.ts';

/** How long before its end a token is renewed, at most. */
const MARGIN = 60_000;

export function usualGrant(body: Readonly<Record<string, unknown>>): Grant {
  const { access_token: oauth, accessToken, token, expires_in: seconds = body.expiresIn } = body;
  return { token: (oauth ?? accessToken ?? token) as string, expiresIn: Number(seconds) || undefined };
}

/** Keeps one token. However many calls need a new one, there is one login at a time. */
export class Login {
  private current: { readonly token: string; readonly renewAt: number; readonly endsAt: number } | undefined;
  private renewal: Promise<string> | undefined;

  constructor(private readonly clock: Clock) {}

  async token(logIn: () => Promise<Grant>): Promise<string> {
    const { current } = this;
    if (current && this.clock.now() < current.renewAt) return current.token;
    this.renewal ??= this.renew(logIn).finally(() => (this.renewal = undefined));
    return this.renewal.catch((error: unknown) => {
      // A renewal that is early need not succeed.
      if (this.current && this.clock.now() < this.current.endsAt) return this.current.token;
      throw error;
    });
  }

  /** A late 401 for an older token must not cost the new one. */
  refused(token: string): void {
    if (this.current?.token === token) this.current = undefined;
  }

  private async renew(logIn: () => Promise<Grant>): Promise<string> {
    const askedAt = this.clock.now();
    const { token, expiresIn = Infinity } = await logIn();
    if (typeof token !== 'string' || !/^[\x21-\x7e]+$/.test(token))
      throw new HttpError("The login's answer has no token. Say where it is with the login's read");
    const life = expiresIn * 1000;
    this.current = { token, endsAt: askedAt + life, renewAt: askedAt + life - Math.min(life / 5, MARGIN) };
    return token;
  }
}
