// Reads back the source that the generator wrote, even after a formatter has been over it.
import { isList } from '../checks.js';
import { snakeCase } from '../sql/names.js';
import type { DeclaredField } from './check/fit.js';

/** A token, or what stands between a pair of brackets. */
type Piece = string | Piece[];

const TOKEN = /\/\/.*|\/\*[^]*?\*\/|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[\p{ID_Continue}$]+|\S/gu;

const FLAGS = ['array', 'primaryKey', 'nullable', 'hasDefault', 'generated'];

export interface ClassSource {
  readonly className: string;
  readonly schema: string;
  readonly table: string;
  /** It does not follow the search path. */
  readonly namesSchema: boolean;
  readonly isReadOnly: boolean;
  readonly fields: readonly DeclaredField[];
  readonly privateKeys: readonly string[];
  /** `keys` are the foreign key and perhaps what it refers to, or the `from` and `to` of a link. */
  readonly relations: readonly { key: string; kind: string; target: string; through?: string; keys: string[][] }[];
}

function piecesOf(text: string): Piece[] {
  const stack: Piece[][] = [[]];
  for (const [token] of text.matchAll(TOKEN)) {
    if (token.startsWith('//') || token.startsWith('/*')) continue;
    if (')]}'.includes(token)) stack.pop();
    else if (!'([{'.includes(token)) stack.at(-1)!.push(token);
    else {
      const group: Piece[] = [];
      stack.at(-1)!.push(group);
      stack.push(group);
    }
  }
  if (stack.length !== 1) throw new SyntaxError('Unbalanced brackets');
  return stack[0];
}

/** The value of a string, or a name as it is. */
function textOf(piece: Piece | undefined): string {
  if (typeof piece !== 'string') throw new SyntaxError('Expected a string or a name');
  if (!/^['"]/.test(piece)) return piece;
  const body = piece.slice(1, -1).replace(/\\.|"/g, (part) => (part === "\\'" ? "'" : part === '"' ? '\\"' : part));
  return JSON.parse(`"${body}"`) as string;
}

function itemsOf(group: Piece | undefined = []): Piece[][] {
  const items: Piece[][] = [[]];
  for (const piece of group) {
    if (piece === ',') items.push([]);
    else items.at(-1)!.push(piece);
  }
  return items.filter((item) => item.length > 0);
}

function entriesIn(group: Piece | undefined): Map<string, Piece[]> {
  return new Map(itemsOf(group).flatMap(([key, colon, ...value]) => (colon === ':' ? [[textOf(key), value]] : [])));
}

function listOf(piece: Piece | undefined): string[] {
  return typeof piece === 'string' ? [textOf(piece)] : itemsOf(piece).map(([item]) => textOf(item));
}

/** @throws if the text is not that of a generated class. */
export function readClass(text: string): ClassSource {
  const pieces = piecesOf(text);
  const aliases = new Map<Piece | undefined, Piece>();
  pieces.forEach((piece, i) => {
    for (const [name, , alias] of pieces[i - 1] === 'import' && isList(piece) ? itemsOf(piece) : [])
      aliases.set(alias, name);
  });
  const classOf = (thunk: Piece[]): string => textOf(aliases.get(thunk.at(-1)) ?? thunk.at(-1));
  const [, name, ...rest] = pieces.slice(pieces.indexOf('class'));
  const body = rest.find(isList) as Piece[];
  function staticOf(key: string): Piece | undefined {
    const at = body.findIndex((piece, i) => piece === key && body[i + 1] === '=');
    return at < 0 ? undefined : body[at + 2];
  }

  const fields = Array.from(entriesIn(staticOf('fields')), ([key, [group]]) => {
    const options = entriesIn(group);
    const [column, as] = ['name', 'as'].map((option) => options.get(option) && textOf(options.get(option)![0]));
    const flags = FLAGS.flatMap((flag) =>
      options.has(flag) ? [[flag, options.get(flag)![0] === 'true'] as const] : [],
    );
    return {
      ...Object.fromEntries(flags),
      key,
      column: column ?? snakeCase(key),
      type: textOf(options.get('type')![4]),
      as,
      values: options.has('values') ? listOf(options.get('values')![0]) : undefined,
      hasCodec: options.has('codec'),
      isFilled: options.has('defaultValue'),
    } as DeclaredField;
  });
  const relations = Array.from(entriesIn(staticOf('relations')), ([key, [, , kind, args]]) => {
    const [target, ...more] = itemsOf(args);
    const common = { key, kind: textOf(kind), target: classOf(target) };
    if (kind !== 'manyToMany') return { ...common, keys: more.map(([keys]) => listOf(keys)) };
    const link = entriesIn(more[0][0]);
    return {
      ...common,
      through: classOf(link.get('through')!),
      keys: ['from', 'to'].map((side) => listOf(link.get(side)![0])),
    };
  });
  return {
    className: textOf(name),
    schema: textOf(staticOf('schema') ?? 'public'),
    table: textOf(staticOf('table')),
    namesSchema: staticOf('schema') !== undefined,
    isReadOnly: staticOf('readOnly') === 'true',
    fields,
    privateKeys: listOf(staticOf('privateFields')),
    relations,
  };
}
