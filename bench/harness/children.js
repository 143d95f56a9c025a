import { execFile, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const script = (name) => fileURLToPath(import.meta.resolve(`./${name}`));
const env = { ...process.env, NODE_ENV: 'production' };

/** Starts a contender's process. `call` sends it a command; if that fails, the process prints the error and exits. */
export function startContender(contender) {
  const child = fork(script('contender-process.js'), { env, execArgv: ['--expose-gc'] });
  const exited = new Promise((resolve) => child.once('exit', resolve));
  return {
    ...contender,
    call: (command, ...args) =>
      new Promise((resolve, reject) => {
        const fail = () => reject(new Error(`${contender.name} exited during ${command} ${args[0]}.`));
        exited.then(fail);
        child.once('message', ({ result }) => resolve(result));
        child.send({ command, args }, (error) => error && fail());
      }),
    stop() {
      if (child.connected) child.disconnect();
      return exited;
    },
  };
}

/** Runs a script in a fresh process, and returns the JSON that it prints. */
export async function runScript(name, args, { flags = [], variables } = {}) {
  const options = { env: { ...env, ...variables } };
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, script(name), ...args], options);
  return JSON.parse(stdout);
}
