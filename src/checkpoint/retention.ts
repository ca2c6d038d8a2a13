import type { Storage } from '../storage/storage.ts';
import { originOf } from './files.ts';
import type { Head } from './head.ts';
import { piecesOf, readMetadata } from './metadata.ts';

/**
 * Deletes the files that no retained checkpoint, unfinished savepoint or checkpoint under way can need.
 * The caller must have written this `head` itself. It may be stale by now: whatever a later checkpoint uses is
 * either used by this one's too, or comes from a later checkpoint or epoch.
 */
export async function removeUnusedFiles(storage: Storage, head: Head): Promise<void> {
  const owed = head.savepoints.filter(({ complete }) => !complete).map(({ checkpoint }) => checkpoint);
  const used = new Set<string>();
  for (const { metadata } of [...head.checkpoints, ...owed]) {
    used.add(metadata);
    for (const piece of piecesOf(await readMetadata(storage, metadata))) if ('path' in piece) used.add(piece.path);
  }
  const unused: string[] = [];
  for (const folder of ['checkpoints', 'shared']) {
    for await (const { path } of storage.list(folder)) {
      const origin = originOf(path);
      if (!origin || used.has(path) || origin.epoch > head.epoch) continue;
      const over = origin.epoch < head.epoch || head.owner?.state !== 'running';
      if (over || origin.checkpointId <= head.lastCheckpointId) unused.push(path);
    }
  }
  await storage.remove(unused);
}
