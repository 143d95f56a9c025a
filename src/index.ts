export { end } from './connection/end.js';
export { listen, type ListenOptions, notify, type Subscription } from './connection/listen.js';
export { firstRow, oneRow, query, rows, streamRows } from './connection/raw.js';
export { background } from './connection/pool/background.js';
export { configure } from './connection/pool/configure.js';
export { detached } from './connection/context/context.js';
export { connect, type Db, getDefaultPool, poolStatus, setDefaultPool, withPool } from './connection/pool/pool.js';
export type { QueryEvent } from './connection/pool/process.js';
export { preferReplica, setReplicaPools } from './connection/route/replicas.js';
export { withSettings } from './connection/route/settings.js';
export { onQuery } from './connection/statement/events.js';
export { copyFrom, copyTo } from './connection/stream/copy.js';
export type { RowStream } from './connection/stream/stream.js';
export { type BlockOptions, connected } from './connection/transaction/blocks.js';
export { afterCommit, transaction, type TransactionOptions } from './connection/transaction/transact.js';
export { commitPrepared, rollbackPrepared } from './connection/transaction/two-phase.js';
export {
  AbortError,
  AfterCommitError,
  CheckViolationError,
  CommitUnknownError,
  ConnectionError,
  DefinitionError,
  ExclusionViolationError,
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
  ValidationError,
  type ValidationIssue,
  WhereParserError,
} from './errors.js';
export type { NewValues } from './model/model-types.js';
export { Model } from './model/model.js';
export type { LinkedTo, RelatedTo, Settable } from './model/relation-types.js';
export type { FieldValue, Input, Instance, Json, Narrowed, PrivateFields, Row } from './record/field-types.js';
export type { JsonKeys, JsonOf } from './record/json-types.js';
export type { ComputedValues } from './record/computed-types.js';
export type { Flat, Where, With } from './record/query-types.js';
export {
  type Aggregate,
  avg,
  count,
  countDistinct,
  max,
  min,
  stringAgg,
  sum,
} from './record/query/aggregate-functions.js';
export { outputType } from './record/query/options.js';
export { sort } from './record/query/order.js';
export type { Page } from './record/read/paginate.js';
export { RecordQuery } from './record/record-query.js';
export { type NewArguments, Record } from './record/record.js';
export { belongsTo, hasMany, hasOne, manyToMany } from './record/relations.js';
export { scope } from './record/scope.js';
export { sql } from './record/sql-fields.js';
export type { FieldOptions } from './record/table/field.js';
export type { Scope } from './record/table/scope.js';
export type { RecordClass, Relation } from './record/table/table.js';
export { type Fragment, Value, valueNow } from './sql/fragment.js';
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
