import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import prettier from 'prettier';
import { chart } from './chart.js';
import { markdown } from './markdown.js';

const PAGE = fileURLToPath(import.meta.resolve('../../docs/performance.md'));
const CHART = fileURLToPath(import.meta.resolve('../../docs/performance.svg'));
const RESULTS = /(?<=<!-- results -->).*(?=<!-- \/results -->)/s;

/** Returns the page's text. Throws if there is no place in it for the results. */
export function readPage() {
  const page = fs.existsSync(PAGE) ? fs.readFileSync(PAGE, 'utf8') : '';
  if (!RESULTS.test(page)) throw new Error(`--write needs <!-- results --> and <!-- /results --> in ${PAGE}.`);
  return page;
}

export async function writeDocs(run) {
  const page = readPage().replace(RESULTS, () => `\n\n${markdown(run)}\n\n`);
  fs.writeFileSync(PAGE, await prettier.format(page, { ...(await prettier.resolveConfig(PAGE)), filepath: PAGE }));
  fs.writeFileSync(CHART, chart(run.results));
}
