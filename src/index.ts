export { type BlockOptions, connected } from './connection/blocks.js';
export { detached } from './connection/context.js';
export { copyFrom, copyTo } from './connection/copy.js';
export { end } from './connection/end.js';
export { onQuery, type QueryEvent } from './connection/events.js';
export { listen, type ListenOptions, notify, type Subscription } from './connection/listen.js';
export { connect, type Db, getDefaultPool, poolStatus, setDefaultPool } from './connection/pool.js';
export { firstRow, oneRow, query, rows, streamRows } from './connection/raw.js';
export { preferReplica, setReplicaPools } from './connection/replicas.js';
export { configure } from './connection/settings.js';
export type { RowStream } from './connection/stream.js';
export { afterCommit, transaction, type TransactionOptions } from './connection/transaction.js';
export {
  AbortError,
  AfterCommitError,
  CheckViolationError,
  CommitUnknownError,
  ConnectionError,
  DefinitionError,
  FieldNotFoundError,
  ForeignKeyViolationError,
  InvalidCursorError,
  InvalidValueError,
  MultipleRowsError,
  NoPoolSetError,
  NotNullViolationError,
  PgRecordError,
  PoolExhaustedError,
  ReadOnlyError,
  RecordNotFoundError,
  SessionSettingError,
  StaleRecordError,
  StatementTimeoutError,
  TransactionAbortedError,
  TransactionEndedError,
  UniqueViolationError,
  UsageError,
  WhereParserError,
} from './errors.js';
export { type Aggregate, avg, count, countDistinct, max, min, stringAgg, sum } from './record/aggregate.js';
export type { FieldOptions } from './record/field.js';
export type { Input, Instance, Json, Row } from './record/field-types.js';
export type { RecordClass, Relation } from './record/model.js';
export { sort } from './record/order.js';
export type { Page } from './record/paginate.js';
export type { Where } from './record/query-types.js';
export { type NewArguments, Record } from './record/record.js';
export { RecordQuery } from './record/record-query.js';
export { belongsTo, hasMany, hasOne, manyToMany } from './record/relations.js';
export { outputType } from './record/shape.js';
export { type Fragment, Value, valueNow } from './sql/fragment.js';
export { sql } from './sql/tag.js';
export { type } from './types/column-types.js';
export { jsonNull } from './types/json.js';
export {
  all,
  any,
  between,
  distinctFrom,
  equal,
  greaterEqual,
  greaterThan,
  greaterThan as greater,
  isIn as in,
  lessEqual,
  lessThan,
  lessThan as less,
  notAll,
  notAny,
  notDistinctFrom,
  notEqual,
  notIn,
  notUnknown,
  unknown,
  valueNotNull,
} from './where/comparisons.js';
export { containedBy, contains, jsonPath, overlaps } from './where/containers.js';
export { and, everyRow, exists, none, not, notExists, or, some } from './where/logic.js';
export type { Comparison, Junction, Predicate, RelationTest } from './where/nodes.js';
export {
  endsWith,
  ilike,
  includes,
  iregex,
  like,
  matches,
  notIlike,
  notIregex,
  notLike,
  notRegex,
  notSimilarTo,
  regex,
  similarTo,
  startsWith,
} from './where/text.js';
