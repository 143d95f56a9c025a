// Prints how long it takes to import the modules that the arguments name.
const start = performance.now();
for (const specifier of process.argv.slice(2)) await import(specifier);
console.log(JSON.stringify({ ms: performance.now() - start }));
