import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { logTo } from '../platform/log.ts';
import { source } from './url.ts';

const root = mkdtempSync(join(tmpdir(), 'tidemark-connectors-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));

/** A new folder that holds these files. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(root, 'f'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Serves as the context of a source, a writer or a committer. */
export function contextOf(overrides = {}) {
  const logged = [];
  return {
    jobName: 'default/test',
    jobId: 'job1',
    step: 'step',
    epoch: 1,
    task: 0,
    parallelism: 1,
    signal: new AbortController().signal,
    log: logTo((level, message) => logged.push(`${level}: ${message}`)),
    logged,
    ...overrides,
  };
}

/** Reads each partition to its end, from its start or from `position`. */
export async function drain(bounded, position) {
  const context = contextOf();
  const reader = await bounded.open(context);
  const chunks = [];
  for (const { id, start } of await reader.partitions(true)) {
    for await (const chunk of reader.read(id, position ?? start)) chunks.push(chunk);
  }
  const rejected = chunks.flatMap((chunk) => chunk.rejected ?? []);
  const faults = rejected.map(({ place, reason }) => `${place.replace(/.*\//, '')}: ${reason}`);
  return { chunks, records: chunks.flatMap(({ records }) => records), rejected, faults, logged: context.logged };
}

export function readOne(name, content, options) {
  return drain(source(join(folderWith({ [name]: content }), name), options));
}

export function jsonLines(records) {
  return records.map((record) => `${JSON.stringify(record)}\n`).join('');
}
