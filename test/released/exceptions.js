// The last release's tests that today's package may fail, under the reason why. Each pins SQL text or an internal. A
// test of behaviour never belongs here.
export const EXCEPTIONS = {};
