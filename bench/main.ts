import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { type Figure, Scope } from './measure.ts';
import { idle, slowSink } from './memory.ts';
import { recovery } from './recovery.ts';
import { speed } from './speed.ts';

const { values, positionals } = parseArgs({
  options: { events: { type: 'string', default: '20000000' } },
  allowPositionals: true,
});
const cases: Record<string, (scope: Scope) => Promise<Figure[]>> = {
  speed: (scope) => speed(scope, Number(values.events)),
  idle,
  'slow-sink': slowSink,
  recovery,
};
const names = positionals.length > 0 ? positionals : Object.keys(cases);
if (!names.every((name) => Object.hasOwn(cases, name)) || !(Number(values.events) >= 1)) {
  console.error(`Usage: npm run bench -- [--events N] [${Object.keys(cases).join('] [')}]`);
  process.exit(2);
}

console.log(
  `${cpus().length} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}`,
);
for (const name of names) {
  console.log(`\n${name}`);
  const scope = new Scope();
  for (const { name: label, value, unit, limit } of await cases[name]!(scope).finally(() => scope.end())) {
    const missed = limit !== undefined && !(value <= limit);
    const verdict = limit === undefined ? '' : `  (${missed ? 'MISSES' : 'within'} the limit of ${limit})`;
    const number = value.toLocaleString('en-US', { maximumFractionDigits: value < 100 ? 2 : 0 });
    console.log(`  ${label.padEnd(52)}${number.padStart(10)} ${unit}${verdict}`);
    if (missed) process.exitCode = 1;
  }
}
