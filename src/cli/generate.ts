import fs from 'node:fs/promises';
import path from 'node:path';
import { UsageError } from '../errors.js';
import { generate, type GenerateOptions } from '../generator/index.js';
import { command } from './command.js';
import { SELECTION_FLAGS, SELECTION_HELP, selectionOf } from './selection-flags.js';
import { counted, inert, note, print } from './terminal.js';

/** What Node goes by: the type in the nearest package.json. */
async function holdsEsModules(folder: string): Promise<boolean> {
  const manifest = await fs.readFile(path.join(folder, 'package.json'), 'utf8').catch(() => undefined);
  if (manifest !== undefined) return /"type"\s*:\s*"module"/.test(manifest);
  return path.dirname(folder) !== folder && (await holdsEsModules(path.dirname(folder)));
}

export const generateCommand = command({
  summary: 'Write a record class for each table and view',
  help: `Usage: pgrecord generate --out DIR [options]

  --out DIR           The folder for the classes${SELECTION_HELP}
  --lang ts|js        TypeScript (default) or ES modules
  --private COLUMN    Make COLUMN, or TABLE.COLUMN, a private field; repeatable
  --bigint FORM       string (default), number or bigint
  --numeric FORM      string (default) or number
  --check             Write nothing; list what differs and exit 1 if anything does`,
  flags: {
    ...SELECTION_FLAGS,
    out: { type: 'string' },
    lang: { type: 'string' },
    private: { type: 'string', multiple: true },
    bigint: { type: 'string' },
    numeric: { type: 'string' },
    check: { type: 'boolean' },
  },
  arguments: [0, 0],
  async run(flags, _, connection) {
    const { out, lang, bigint, numeric, check } = flags;
    if (!out) throw new UsageError('generate needs --out DIR.');
    const options = { ...connection, ...selectionOf(flags), out, lang, bigint, numeric, check, private: flags.private };
    const { classes, changes } = await generate(options as GenerateOptions);
    const drifted = check && changes.length > 0;
    const report = changes.flatMap(({ file, change, lines }) => [
      `${change.padEnd(8)}${file}`,
      ...lines.map((line) => `  ${line}`),
    ]);
    const outcome = drifted
      ? `${out} differs from the database; nothing was written.`
      : `${out} is up to date: ${counted(classes.length, 'class', 'classes')}.`;
    await print(`${[...report, outcome].map(inert).join('\n')}\n`);
    if (lang === 'js' && !check && !(await holdsEsModules(path.resolve(out)))) {
      note(`These are ES modules. To load them, put a package.json with { "type": "module" } in ${out}.`);
    }
    return drifted ? 1 : 0;
  },
});
