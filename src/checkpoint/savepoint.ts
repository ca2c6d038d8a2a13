import { posix } from 'node:path';
import { mapConcurrently } from '../platform/concurrency.ts';
import type { Storage } from '../storage/storage.ts';
import { missingAsDamage } from './files.ts';
import type { OwedSavepoint } from './head.ts';
import { piecesOf, readMetadata, writeMetadata } from './metadata.ts';

export function savepointFolder(id: string): string {
  return `savepoints/${id}`;
}

/** Copies a checkpoint into a folder that needs nothing outside itself. Doing it twice gives the same files. */
export async function copySavepoint(storage: Storage, { id, checkpoint }: OwedSavepoint): Promise<void> {
  const folder = savepointFolder(id);
  const metadata = await readMetadata(storage, checkpoint.metadata);
  // These are committed already, and a second job started from here must not touch the first one's output.
  for (const task of metadata.steps.flatMap((step) => step.tasks)) delete task.prepared;
  const files = piecesOf(metadata).filter((piece) => 'path' in piece);
  await mapConcurrently(files, 8, async (file) => {
    const name = posix.basename(file.path);
    await storage.copy(file.path, `${folder}/${name}`).catch((error) => {
      throw missingAsDamage(error, `${storage.url}/${file.path}`);
    });
    file.path = name;
  });
  await writeMetadata(storage, `${folder}/metadata`, metadata);
}
