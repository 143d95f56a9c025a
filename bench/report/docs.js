import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import prettier from 'prettier';
import { suites } from '../suites.js';
import { chart } from './chart.js';
import { markdown } from './markdown.js';

const PAGE = fileURLToPath(import.meta.resolve('../../docs/performance.md'));
const CHART = fileURLToPath(import.meta.resolve('../../docs/performance.svg'));
const PLACES = ['environment', ...suites.map(({ name }) => name), 'memory'];

const placeOf = (name) => new RegExp(`(?<=<!-- ${name} -->).*(?=<!-- /${name} -->)`, 's');

/** Returns the page's text. Throws if it lacks a place for some of the results. */
export function readPage() {
  const page = fs.existsSync(PAGE) ? fs.readFileSync(PAGE, 'utf8') : '';
  const missing = PLACES.find((name) => !placeOf(name).test(page));
  if (missing) throw new Error(`--write needs <!-- ${missing} --> and <!-- /${missing} --> in ${PAGE}.`);
  return page;
}

export async function writeDocs(run) {
  const texts = markdown(run);
  const page = PLACES.reduce((text, name) => text.replace(placeOf(name), () => `\n\n${texts[name]}\n\n`), readPage());
  fs.writeFileSync(PAGE, await prettier.format(page, { ...(await prettier.resolveConfig(PAGE)), filepath: PAGE }));
  fs.writeFileSync(CHART, chart(run.suites[0]));
}
