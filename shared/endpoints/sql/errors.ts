import { DroverError } from '../../core/errors.ts';

/** The database has refused a statement. That is final if the data is at fault, and is otherwise retried. */
export class SqlError extends DroverError {
  override name = 'SqlError';
  override readonly retryable: boolean;
  /** The five characters of SQLSTATE, such as `23505` for a duplicate key. */
  readonly sqlState: string;
  readonly constraint: string | undefined;

  constructor(
    message: string,
    details: ErrorOptions & { sqlState: string; constraint?: string | undefined },
  ) {
    super(`DROVER_SQL_${details.sqlState}`, message, details);
    ({ sqlState: this.sqlState, constraint: this.constraint } = details);
    // A bad value, a broken constraint, or a procedure's own RAISE.
    this.retryable = !/^(22|23|P0)/.test(this.sqlState);
  }
}
