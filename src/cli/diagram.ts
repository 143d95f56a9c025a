import { diagram } from '../generator/diagram.js';
import { command } from './command.js';
import { SELECTION_FLAGS, SELECTION_HELP, selectionOf } from './selection-flags.js';
import { print } from './terminal.js';

export const diagramCommand = command({
  summary: 'Print the schema as a Mermaid ER diagram',
  help: `Usage: pgrecord diagram [options]\n${SELECTION_HELP}`,
  flags: SELECTION_FLAGS,
  arguments: [0, 0],
  async run(flags, _, connection, project) {
    await print(await diagram({ ...connection, ...selectionOf(flags, project) }));
  },
});
