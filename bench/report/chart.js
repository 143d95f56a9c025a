import { fastestFirst, ratio } from './format.js';

const COLUMNS = 3;
const MARGIN = 16;
const HEADER = 44;
const ROW = 16;
const LABEL_WIDTH = 160;
const BAR_WIDTH = 110;
const PANEL_WIDTH = LABEL_WIDTH + BAR_WIDTH + 50;
/** Longer bars are cut off at this ratio, so that all panels share one scale. */
const LONGEST = 3;
const COLORS = { paper: '#ffffff', ink: '#1f2328', own: '#0969da', peer: '#afb8c1' };

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;
const lengthOf = (value) => Math.round((Math.min(value, LONGEST) / LONGEST) * BAR_WIDTH);

function bar({ contender, ratio: { median } }, y) {
  const own = contender.name === 'pgrecord';
  const style = `fill="${own ? COLORS.own : COLORS.ink}"`;
  const fill = own ? COLORS.own : COLORS.peer;
  const figureX = LABEL_WIDTH + Math.max(lengthOf(median), lengthOf(1)) + 4;
  return [
    text(LABEL_WIDTH - 6, y + 10, contender.label, `text-anchor="end" ${style}`),
    `<rect x="${LABEL_WIDTH}" y="${y}" width="${lengthOf(median)}" height="${ROW - 4}" fill="${fill}"/>`,
    text(figureX, y + 10, `${median > LONGEST ? '» ' : ''}${ratio(median)}`, style),
  ].join('');
}

function panel({ workload, entries }, x, y) {
  const baselineX = LABEL_WIDTH + lengthOf(1);
  return [
    `<g transform="translate(${x} ${y})">`,
    text(LABEL_WIDTH, 12, workload.label, 'text-anchor="middle" font-size="13" font-weight="bold"'),
    ...fastestFirst(entries).map((entry, index) => bar(entry, 22 + index * ROW)),
    `<path d="M${baselineX} 20v${entries.length * ROW}" stroke="${COLORS.ink}" stroke-width="0.5"/>`,
    '</g>',
  ].join('\n');
}

/** One panel of bars per workload. The chart has its own background, so it reads the same on light and dark pages. */
export function chart({ results, contenders, baseline }) {
  const { label } = contenders.find(({ name }) => name === baseline);
  const panelHeight = Math.max(0, ...results.map(({ entries }) => entries.length)) * ROW + 40;
  const width = COLUMNS * PANEL_WIDTH + 2 * MARGIN;
  const height = HEADER + Math.ceil(results.length / COLUMNS) * panelHeight;
  const caption = `Median time as a ratio to ${label} (the line); shorter is faster. » Cut off at ${LONGEST}.`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    '<title>Benchmark results</title>',
    `<rect width="${width}" height="${height}" rx="8" fill="${COLORS.paper}"/>`,
    `<g font-family="Helvetica, Arial, sans-serif" font-size="11" fill="${COLORS.ink}">`,
    text(MARGIN, 24, caption, 'font-size="13"'),
    ...results.map((result, index) =>
      panel(result, MARGIN + (index % COLUMNS) * PANEL_WIDTH, HEADER + Math.floor(index / COLUMNS) * panelHeight),
    ),
    '</g></svg>\n',
  ].join('\n');
}
