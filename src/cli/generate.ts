import fs from 'node:fs/promises';
import path from 'node:path';
import { UsageError } from '../errors.js';
import { generate, type GenerateOptions } from '../generator/generate.js';
import { inert } from '../inert.js';
import { command } from './command.js';
import { overridden, PROJECT_FILE } from './project-file.js';
import { SELECTION_FLAGS, SELECTION_HELP, selectionOf } from './selection-flags.js';
import { counted, note, print } from './terminal.js';

/** What Node goes by: the type in the nearest package.json. */
async function holdsEsModules(folder: string): Promise<boolean> {
  const manifest = await fs.readFile(path.join(folder, 'package.json'), 'utf8').catch(() => undefined);
  if (manifest !== undefined) return /"type"\s*:\s*"module"/.test(manifest);
  return path.dirname(folder) !== folder && (await holdsEsModules(path.dirname(folder)));
}

export const generateCommand = command({
  summary: 'Write a record class for each table and view',
  help: `Usage: pgrecord generate [--out DIR] [options]

  --out DIR           The folder for the classes${SELECTION_HELP}
  --lang ts|js        TypeScript (default) or ES modules
  --import-extension E
                      js (default), ts or none: how the files import each other
  --private COLUMN    Make COLUMN, or TABLE.COLUMN, a private field; repeatable
  --public COLUMN     Make a private field public again; repeatable
  --bigint FORM       string (default), number or bigint
  --numeric FORM      string (default) or number
  --check             Write nothing; list what differs and exit 1 if anything does`,
  flags: {
    ...SELECTION_FLAGS,
    out: { type: 'string' },
    lang: { type: 'string' },
    private: { type: 'string', multiple: true },
    public: { type: 'string', multiple: true },
    'import-extension': { type: 'string' },
    bigint: { type: 'string' },
    numeric: { type: 'string' },
    check: { type: 'boolean' },
  },
  arguments: [0, 0],
  async run(flags, _, connection, project) {
    const { check, bigint, numeric, 'import-extension': importExtension } = flags;
    const file = project.generate ?? {};
    const given = { out: flags.out, lang: flags.lang, bigint, numeric, importExtension } as Partial<GenerateOptions>;
    const options = overridden(file, given);
    const { out, lang } = options;
    if (!out)
      throw new UsageError(`generate needs --out DIR, or a ${PROJECT_FILE} that names it, as pgrecord init writes.`);
    const { classes, changes } = await generate({
      ...options,
      ...connection,
      ...selectionOf(flags, project),
      out,
      check,
      private: [...(file.private ?? []), ...(flags.private ?? [])],
      public: [...(file.public ?? []).filter((name) => !flags.private?.includes(name)), ...(flags.public ?? [])],
      ownClasses: project.folder !== undefined,
      onNote: note,
    });
    const drifted = check && changes.length > 0;
    const report = changes.flatMap(({ file, change, lines }) => [
      `${change.padEnd(8)}${file}`,
      ...lines.map((line) => `  ${line}`),
    ]);
    const outcome = drifted
      ? `${out} differs from the database; nothing was written.`
      : `${out} is up to date: ${counted(classes.length, 'class', 'classes')}.`;
    await print(`${[...report, outcome].map((line) => inert(line)).join('\n')}\n`);
    if (lang === 'js' && !check && !(await holdsEsModules(path.resolve(out)))) {
      note(`These are ES modules. To load them, put a package.json with { "type": "module" } in ${out}.`);
    }
    return drifted ? 1 : 0;
  },
});
