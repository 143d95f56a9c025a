// The safe way to do what a finding is about. The server has given the verdict, and the words of the statement only
// choose among these.
import type { Misfit } from '../generator/check/fit.js';
import type { Effect } from './locks.js';

/** The first whose pattern the statement matches, in upper case, is the one. */
type Remedies = readonly (readonly [pattern: RegExp, remedy: string])[];

const ALONE = 'in a migration of its own whose first line is "-- pgrecord: no-transaction"';
const SWAP =
  'Add a new column, have the code write both, and fill it in a later migration. Switch the code to it before you drop the old one.';
const NO_WAY = 'No other way is known. Run it when the table can wait, and put "-- pgrecord: allow" above it.';
const CHANGES_TYPE = /\bALTER (?:COLUMN )?(?!TYPE\b)(?:"[^"]*"|\S+) (?:SET DATA )?TYPE\b/;

const FOR_EFFECT: { readonly [E in Effect]: Remedies } = {
  rewrites: [
    [/^REFRESH /, 'Give the view a unique index, and write REFRESH MATERIALIZED VIEW CONCURRENTLY.'],
    [CHANGES_TYPE, SWAP],
    [
      /\bADD\b/,
      'Add a plain column, of a type without constraints and with no default or a constant one. Give it another default with ALTER COLUMN ... SET DEFAULT, and fill it in a later migration.',
    ],
  ],
  indexes: [
    [/\bATTACH PARTITION\b/, `First give the table each index of its parent with CREATE INDEX CONCURRENTLY, ${ALONE}.`],
    [/\bREINDEX\b/, `Write REINDEX ... CONCURRENTLY, ${ALONE}.`],
    [/\bCREATE (?:UNIQUE )?INDEX\b/, `Write CREATE INDEX CONCURRENTLY, ${ALONE}.`],
    [CHANGES_TYPE, SWAP],
    [
      /\bADD\b.*\b(?:UNIQUE|PRIMARY KEY)\b/s,
      `Build the index with CREATE UNIQUE INDEX CONCURRENTLY, ${ALONE}. In a later one, write ADD CONSTRAINT ... USING INDEX.`,
    ],
  ],
  scans: [
    [
      /\bATTACH PARTITION\b/,
      'Give the table a CHECK for the bounds of the partition, NOT VALID. Validate that in a later migration, and then attach the table.',
    ],
    [
      /\bPARTITION OF\b/,
      'Give the default partition a CHECK that leaves out the new bounds, NOT VALID. Validate that in a later migration, and then create the partition.',
    ],
    [/^ALTER DOMAIN /, NO_WAY],
    [
      /\bSET NOT NULL\b|\bPRIMARY KEY USING INDEX\b/,
      'Add a CHECK (column IS NOT NULL) NOT VALID. In a later migration, VALIDATE that constraint, and then make the column NOT NULL.',
    ],
    [
      /\bADD\b.*\b(?:CHECK|REFERENCES|CONSTRAINT)\b/s,
      'Add the constraint by itself with NOT VALID, and VALIDATE it in a later migration.',
    ],
    [
      CHANGES_TYPE,
      'Drop the constraints on the column first, and add them back with NOT VALID. VALIDATE them in a later migration.',
    ],
    [/\bADD\b.*\bNOT NULL\b/s, 'Give the column a constant default, or add it without NOT NULL.'],
  ],
};

const ON_PARTITIONS = `Create the index ON ONLY the partitioned table. Build one for each partition with CREATE INDEX CONCURRENTLY, ${ALONE}, and attach each with ALTER INDEX ... ATTACH PARTITION.`;
const LATER = 'Move it to a later migration, so that the lock has ended by then.';

const choose = (remedies: Remedies, words: string): string | undefined =>
  remedies.find(([pattern]) => pattern.test(words))?.[1];

export function remedyForLock(
  effect: Effect,
  words: string,
  { isLockEarlier, isPartitioned }: { isLockEarlier: boolean; isPartitioned: boolean },
): string {
  if (effect === 'indexes' && isPartitioned && /^CREATE /.test(words)) return ON_PARTITIONS;
  // A partitioned table takes no constraint USING INDEX, and before PostgreSQL 18 no foreign key that is NOT VALID.
  if (effect !== 'rewrites' && isPartitioned && /\bADD\b.*\b(?:UNIQUE|PRIMARY KEY|REFERENCES)\b/s.test(words))
    return NO_WAY;
  const isPlainWork = /^(?:UPDATE|DELETE|INSERT|MERGE|WITH|SELECT) /.test(words);
  return (
    (isPlainWork ? undefined : choose(FOR_EFFECT[effect], words)) ??
    (isLockEarlier && effect === 'scans' ? LATER : NO_WAY)
  );
}

/** A module's statements are not known. */
export const FOR_MODULE = 'Write its SQL as a SQL file, to hear which statement it is and the safe way.';

const WITHOUT = 'First deploy classes without it';

const FOR_MISFIT: { readonly [Kind in Misfit['kind']]?: Remedies } = {
  table: [
    [
      /\bRENAME\b|\bSET SCHEMA\b/,
      'In the same migration, create a view of the table under its old name, which serves all but copyFrom. Drop the view once no running code uses it.',
    ],
    [/^/, `${WITHOUT}: list the table under generate.exclude, and generate them again.`],
  ],
  column: [
    [/\bRENAME\b/, SWAP],
    [
      /^/,
      `${WITHOUT}: drop its NOT NULL if it has no default, list it under generate.skip, and generate them again. If it is in the key, change the key first.`,
    ],
  ],
  type: [[/^/, SWAP]],
  label: [
    [
      /^/,
      'Add the new label and keep the old one. To remove a label, deploy code that never writes it, and then put "-- pgrecord: allow" above the statement.',
    ],
  ],
  needed: [[/^/, 'Give the column a default, or leave out NOT NULL until code that always sets it is deployed.']],
  default: [
    [/^/, 'First deploy code that always sets the column, and then put "-- pgrecord: allow" above the statement.'],
  ],
};

/** Undefined if the running code does not fail by such a misfit, since it takes values that only newer code can write. */
export function remedyForMisfit({ kind }: Misfit, words: string): string | undefined {
  return choose(FOR_MISFIT[kind] ?? [], words);
}
