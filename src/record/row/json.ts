// What `toJSON` gives.
import { isList, type PlainObject } from '../../checks.js';
import { Fragment } from '../../sql/fragment.js';
import { copyValue } from '../../types/copy-value.js';
import type { Column } from '../../types/column.js';
import { forStringify } from '../../types/json-date.js';
import { perTable, type Table } from '../table/table.js';
import { compile } from './compile.js';
import { relatedOf } from './data.js';
import { computedOf, Stateful, type Values } from './state.js';

/** A field that holds SQL has no value yet, and is left out. */
function jsonOfValue(column: Column, value: unknown, isStringified: boolean): unknown {
  if (value instanceof Fragment) return undefined;
  return (isStringified && !column.options.codec && forStringify(value)) || column.copy(value, true);
}

const isRecord = (value: unknown): boolean => value instanceof Stateful;

/** Included records stay as they are, so that a subclass's own `toJSON` applies to them. */
function jsonOfRelation(table: Table, record: Values, key: string): unknown {
  const related = relatedOf(table, record, key);
  if (isRecord(related)) return related;
  return isList(related) && related.every(isRecord) ? related.slice() : copyValue(related, true);
}

function addComputed(record: Values, json: PlainObject, isStringified: boolean): void {
  for (const column of computedOf(record)) {
    const value = column.isPrivate ? undefined : jsonOfValue(column, record[column.key], isStringified);
    if (value !== undefined) json[column.key] = value;
  }
}

function byLoop(table: Table, record: Values, isStringified: boolean): PlainObject {
  const json: PlainObject = {};
  function add(key: string, value: unknown): void {
    if (value !== undefined) json[key] = value;
  }
  for (const field of table.fields)
    if (!field.isPrivate) add(field.key, jsonOfValue(field, record[field.key], isStringified));
  addComputed(record, json, isStringified);
  for (const key of table.relationKeys) add(key, jsonOfRelation(table, record, key));
  return json;
}

/**
 * Gives the function for the records of a class. It is `byLoop` written out, with a short cut for plain values.
 * `isStringified` says that the result goes straight to `JSON.stringify`.
 */
export const toJsonOf = perTable((table): ((record: Values, isStringified: boolean) => PlainObject) => {
  const fields = table.fields.map(({ key, index, isPrivate }) => {
    const name = JSON.stringify(key);
    return isPrivate
      ? ''
      : `value = record[${name}];
        if (typeof value === 'object' ? value !== null : typeof value === 'bigint') value = jsonOfValue(table.fields[${index}], value, isStringified);
        if (value !== undefined) json[${name}] = value;`;
  });
  const relations = table.relationKeys.map((key) => {
    const name = JSON.stringify(key);
    return `if (${name} in record && (value = jsonOfRelation(table, record, ${name})) !== undefined) json[${name}] = value;`;
  });
  const source = `return function toJson(record, isStringified) {
    const json = {};
    let value;
    ${fields.join('\n')}
    addComputed(record, json, isStringified);
    ${relations.join('\n')}
    return json;
  }`;
  return (
    compile(source, { table, jsonOfValue, jsonOfRelation, addComputed }) ??
    ((record, isStringified) => byLoop(table, record, isStringified))
  );
});
