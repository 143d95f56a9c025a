// A git URL has no build until the `prepare` script has run, and a package manager can skip that.
const REMEDY =
  'pgrecord was installed without its build, because its prepare script did not run. Install the tarball that ' +
  '`npm ci && npm pack` makes in a clone, or allow the script and install again.';

/** The error to throw for one that loading the build gave. */
module.exports = (error) =>
  /MODULE_NOT_FOUND$/.test(error.code) && /^[^\n]*dist[\\/](?:index|cli)\.cjs'/.test(error.message)
    ? new Error(REMEDY)
    : error;
