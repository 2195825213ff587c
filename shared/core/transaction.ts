import { ConfigError, DroverError } from './errors.ts';

/** One server's side of a transaction. */
export interface Participant {
  commit(): Promise<void>;
  /** It never rejects. */
  rollBack(): Promise<void>;
}

/** What the steps of a `transaction` block share. It begins on a server when a step first uses one. */
export class Transaction {
  private joined: { readonly server: unknown; readonly participant: Promise<Participant> } | undefined;
  private ended = false;
  private readonly afterwards: (() => Promise<void>)[] = [];

  join<Own extends Participant>(server: unknown, begin: () => Promise<Own>): Promise<Own> {
    if (this.ended) throw new DroverError('DROVER_TRANSACTION_ENDED', 'Its transaction has ended');
    this.joined ??= { server, participant: begin() };
    if (this.joined.server !== server)
      throw new ConfigError(
        'A transaction takes one database, with the same url and connections in every step',
      );
    return this.joined.participant as Promise<Own>;
  }

  async commit(): Promise<void> {
    this.ended = true;
    await (await this.joined?.participant)?.commit();
    for (const effect of this.afterwards) await effect();
  }

  /** For a record of work that is done only if the transaction is. */
  afterCommit(effect: () => Promise<void>): void {
    this.afterwards.push(effect);
  }

  async rollBack(): Promise<void> {
    this.ended = true;
    await this.joined?.participant.then(
      (participant) => participant.rollBack(),
      () => undefined,
    );
  }
}
