// Reads JSON with comments and trailing commas, checks it against a JSON Schema, and gives each mistake its line.
import { type Node, type ParseError, parseTree, printParseErrorCode, getNodeValue } from 'jsonc-parser';
import { toList } from '../checks.js';
import { UsageError } from '../errors.js';
import { countLines } from '../migrate/sql-files/read-text.js';

/** The keywords that `schema.json` uses. */
export interface Schema {
  readonly type?: string | readonly string[];
  readonly enum?: readonly string[];
  readonly minLength?: number;
  readonly items?: Schema;
  readonly properties?: { readonly [key: string]: Schema | undefined };
  readonly additionalProperties?: boolean | Schema;
}

const KINDS: { readonly [type: string]: string } = {
  string: 'a string',
  number: 'a number',
  boolean: 'true or false',
  array: 'a list of strings',
  object: 'an object',
};

type Mistake = readonly [node: Node, problem: string];

function* mistakesIn(node: Node, schema: Schema, place: string): Generator<Mistake> {
  const { type, minLength = 0, items, properties = {}, additionalProperties: others } = schema;
  if (schema.enum && !schema.enum.includes(node.value as string))
    yield [node, `${place} must be one of: ${schema.enum.join(', ')}`];
  const types = toList(type ?? node.type);
  if (!types.includes(node.type))
    yield [node, `${place || 'the file'} must be ${types.map((one) => KINDS[one]).join(' or ')}`];
  if (node.type === 'string' && (node.value as string).length < minLength) yield [node, `${place} must not be empty`];
  for (const child of node.children ?? []) {
    if (node.type === 'array') {
      yield* mistakesIn(child, items!, `each entry of ${place}`);
      continue;
    }
    const [name, value] = child.children!;
    const key = name.value as string;
    const at = place ? `${place}.${key}` : key;
    const inner = Object.hasOwn(properties, key) ? properties[key] : others;
    if (typeof inner === 'object') yield* mistakesIn(value, inner, at);
    else
      yield [name, `there is no key ${JSON.stringify(at)}. The keys there are ${Object.keys(properties).join(', ')}`];
  }
}

function describe({ error }: ParseError): string {
  const name = printParseErrorCode(error);
  if (name === 'InvalidEscapeCharacter' || name === 'InvalidUnicode') return 'write a backslash as \\\\, or use /';
  if (name === 'InvalidSymbol') return 'keys and strings need double quotes';
  return name.replace(/\B[A-Z]/g, ' $&').toLowerCase();
}

/** @throws UsageError for the first mistake. */
export function parseChecked(text: string, schema: Schema, file: string): unknown {
  function refuse({ offset }: { offset: number }, problem: string): never {
    throw new UsageError(`${file}:${countLines(text.slice(0, offset)) + 1}: ${problem}.`);
  }
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true })!;
  if (errors.length > 0) refuse(errors[0], `this is not JSON: ${describe(errors[0])}`);
  for (const [node, problem] of mistakesIn(root, schema, '')) refuse(node, problem);
  return getNodeValue(root);
}
