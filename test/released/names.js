// Runs in a compiled project, and prints each name of its classes with the SQL that the name stands for.
import SQL from 'pgrecord';
import * as classes from './out/models/index.js';

const names = {};
for (const [name, Class] of Object.entries(classes)) {
  const sqlOf = (where, options) => Class.query(where, options).getSql().query;
  names[name] = { privateFields: Class.privateFields?.toSorted() };
  for (const key of Object.keys(Class.fields)) names[`${name}.${key}`] = sqlOf({}, { returns: key });
  for (const key of Object.keys(Class.relations ?? {})) names[`${name}.${key}`] = sqlOf({ [key]: SQL.some() }, {});
}
console.log(JSON.stringify(names));
