import { UsageError } from '../errors.js';
import { check, classesAmong } from '../generator/check/check.js';
import { end } from '../index.js';
import { command } from './command.js';
import { loadClasses, noClassesIn } from './load-classes.js';
import { PROJECT_FILE } from './project-file.js';
import { counted, listing, print } from './terminal.js';

export const checkCommand = command({
  summary: "Hold the project's classes against the database",
  help: `Usage: pgrecord check [options]

  It changes nothing, and exits 1 if there is a problem.

  --out DIR           The folder of the classes (default: that of the project file)`,
  flags: { out: { type: 'string' } },
  arguments: [0, 0],
  async run(flags, _, connection, project) {
    const folder = flags.out ?? project.generate?.out;
    if (folder === undefined) throw new UsageError(`check needs --out DIR, or a ${PROJECT_FILE} that names it.`);
    const classes = classesAmong(await loadClasses(folder));
    if (classes.length === 0) throw new UsageError(noClassesIn(folder));
    // The classes may have connected when they were loaded.
    const { problems, notes } = await check(classes, connection).finally(() => end({ timeout: 1000 }));
    const verdict = problems.length === 0 ? 'no problems' : counted(problems.length, 'problem');
    await print(
      `${listing('Problems', problems)}${listing('Notes', notes)}Checked ${counted(classes.length, 'class', 'classes')}: ${verdict}.\n`,
    );
    return problems.length > 0 ? 1 : 0;
  },
});
