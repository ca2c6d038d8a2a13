// Installs a checkout's dependencies, Node 24 among them, unless they are there and current.
// It runs on whichever Node the machine has, before `npm start`, `npm test` and the like.
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';

const stamp = 'node_modules/.tidemark-lock';
const lock = createHash('sha256').update(readFileSync('package-lock.json')).digest('hex');

if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== lock) {
  console.error('Installing dependencies. This happens once.');
  // Under an older Node, npm silently leaves out the RocksDB binary.
  const underNode24 = Number.parseInt(process.versions.node, 10) >= 24 ? '' : 'npx --yes --package node@24 ';
  execSync(`${underNode24}npm ci --include=dev`, { stdio: ['ignore', 2, 2] });
  writeFileSync(stamp, lock);
}
