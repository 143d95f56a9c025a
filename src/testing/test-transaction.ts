// In a test, each transaction of the application is a savepoint that acts as a transaction would.
import type { LocalSettings } from '../connection/context/local-settings.js';
import type { Connection } from '../connection/session/connection.js';
import type { Statement } from '../connection/statement/statement.js';
import { type Mode, sendAsIs, Transaction } from '../connection/statement/transaction.js';

/** There is no SET CONSTRAINTS ALL DEFAULT, so this defers all and then names those that start as immediate. */
const RESTORE_MODES = `DO $$ DECLARE names text; BEGIN
  SET CONSTRAINTS ALL DEFERRED;
  SELECT string_agg(DISTINCT format('%s.%I', connamespace::regnamespace, conname), ', ') INTO names FROM pg_catalog.pg_constraint
    WHERE condeferrable AND NOT condeferred AND has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace);
  IF names IS NOT NULL THEN EXECUTE 'SET CONSTRAINTS ' || names || ' IMMEDIATE'; END IF;
END $$`;

export class TestTransaction extends Transaction {
  /** The table of the one statement that this is the transaction of, for the errors of its deferred constraints. */
  private table: Statement['table'];

  constructor(connection: Connection, depth: number) {
    super(connection, depth);
    this.savepoint = `pgrecord_${depth}`;
  }

  override begin(settings: LocalSettings | undefined, mode?: Mode): void {
    const test = this.connection.test!;
    test.check();
    super.begin(settings, mode);
    test.isInTransaction = true;
  }

  override async commit(): Promise<void> {
    await this.flush();
    await super.commit();
    this.connection.test!.isInTransaction = false;
  }

  override commitFor({ table }: Statement<unknown>): Promise<void> {
    this.table = table;
    return this.commit();
  }

  override async rollback(): Promise<void> {
    await super.rollback();
    this.connection.test!.isInTransaction = false;
  }

  /** The commit takes several steps, so it waits for the statement. Outside a test, none of those would be seen. */
  override runAround<T>(statement: Statement<unknown>, _: boolean, work: () => Promise<T>): Promise<T> {
    this.quiet = true;
    return super.runAround(statement, false, work);
  }

  /** Checks the deferred constraints, as a COMMIT does. */
  protected override async beforeRelease(): Promise<void> {
    await sendAsIs(this.connection, { text: 'SET CONSTRAINTS ALL IMMEDIATE', quiet: true, table: this.table });
  }

  protected override deferRelease(): void {
    this.defer({ text: RESTORE_MODES, quiet: true });
    super.deferRelease();
  }
}
