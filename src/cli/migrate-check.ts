// Shows the report of `migrate check`.
import { checkMigrations, type CheckRequest, type Report } from '../deploy/check-migrations.js';
import { inert } from '../inert.js';
import { counted, paragraph, print, withProgress } from './terminal.js';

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
  const notes =
    report.notes.length > 0 ? `Notes\n${report.notes.map((note) => paragraph(note, '  - ')).join('')}\n` : '';
  return findings.join('') + notes + paragraph(summaryOf(report, against));
}

/** Resolves to the exit code. */
export async function showCheck(request: CheckRequest, asJson: boolean | undefined): Promise<number> {
  let status = 'Starting the scratch database';
  const onProgress: CheckRequest['onProgress'] = (event) => void (event.state === 'started' && (status = event.name));
  const report = await withProgress(() => status, checkMigrations({ ...request, onProgress }));
  await print(asJson ? `${inert(JSON.stringify(report, null, 2), '\n')}\n` : textOf(report, request.against));
  return report.findings.length > 0 ? 1 : 0;
}
