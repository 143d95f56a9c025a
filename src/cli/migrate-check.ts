// Shows the report of `migrate check`.
import path from 'node:path';
import { checkMigrations, type CheckRequest, type Report } from '../deploy/check-migrations.js';
import { Commit } from '../deploy/commit.js';
import { inert } from '../inert.js';
import { MIGRATIONS_FOLDER } from '../migrate/migrations/create.js';
import { isFolder } from '../migrate/sql-files/folder.js';
import { parseProject, type Project, PROJECT_FILE } from './project-file.js';
import { counted, listing, paragraph, print, withProgress } from './terminal.js';

function summaryOf({ server, checked, findings, allowed }: Report, against: string): string {
  if (checked.length === 0) return `No migration is new since ${against}.`;
  const found = findings.length === 0 ? 'no findings' : counted(findings.length, 'finding');
  const accepted = allowed > 0 ? `, and ${allowed} allowed` : '';
  return `Checked ${counted(checked.length, 'migration')} against ${against}, on ${server}: ${found}${accepted}.`;
}

function textOf(report: Report, against: string): string {
  // Findings of one statement that have one remedy stand together.
  const groups = new Map<string, string[]>();
  for (const { file, line, problem, remedy } of report.findings) {
    const key = JSON.stringify([line === null ? file : `${file}:${line}`, remedy]);
    groups.set(key, [...(groups.get(key) ?? []), problem]);
  }
  const findings = Array.from(groups, ([key, problems]) => {
    const [place, remedy] = JSON.parse(key) as string[];
    return `${inert(place)}\n${problems.map((one) => paragraph(one, '  ')).join('')}${paragraph(remedy, '  Safe way: ')}\n`;
  });
  return findings.join('') + listing('Notes', report.notes) + paragraph(summaryOf(report, against));
}

/** The folders that the commit's own project file names, since they may have moved. */
async function deployedFolders(commit: Commit, project: Project): Promise<CheckRequest['deployed']> {
  const file = path.join(project.folder!, PROJECT_FILE);
  const text = await commit.textOf(PROJECT_FILE);
  const then = text === undefined ? project : parseProject(text.trim(), file);
  return {
    dir: then.migrate?.dir ?? path.join(project.folder!, MIGRATIONS_FOLDER),
    out: then.generate?.out ?? project.generate?.out,
  };
}

/** Resolves to the exit code. */
export async function showCheck(
  request: Omit<CheckRequest, 'commit' | 'deployed'>,
  project: Project,
  { against = 'HEAD', json }: { against?: string; json?: boolean },
): Promise<number> {
  const commit = await Commit.named(against, project.folder ?? (isFolder(request.dir) ? request.dir : '.'));
  const deployed =
    project.folder === undefined ? { dir: undefined, out: undefined } : await deployedFolders(commit, project);
  // What a replayed module logs is no part of the report.
  globalThis.console = new console.Console(process.stderr);
  let status = 'Starting the scratch database';
  const onProgress: CheckRequest['onProgress'] = (event) => void (event.state === 'started' && (status = event.name));
  const report = await withProgress(() => status, checkMigrations({ ...request, commit, deployed, onProgress }));
  await print(json ? `${inert(JSON.stringify(report, null, 2), '\n')}\n` : textOf(report, against));
  return report.findings.length > 0 ? 1 : 0;
}
