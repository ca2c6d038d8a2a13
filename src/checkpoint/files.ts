import { createHash } from 'node:crypto';
import { NotFoundError, type Storage } from '../storage/storage.ts';
import { damaged } from './envelope.ts';

/** Bytes that belong to a checkpoint: inside its metadata if they are few, or else in a file. */
export type Piece = { bytes: Buffer } | StoredPiece;

export interface StoredPiece {
  /** Relative to the job's folder, or in a savepoint to the savepoint's. */
  path: string;
  sizeBytes: number;
  sha256: string;
}

/** Which attempt at which checkpoint made a file. Clean-up judges a file by this part of its name. */
export interface Origin {
  epoch: number;
  checkpointId: number;
}

const INLINE_BYTES = 20 * 1024;

export function pathFor(folder: 'checkpoints' | 'shared', { epoch, checkpointId }: Origin, name: string): string {
  return `${folder === 'shared' ? folder : `${folder}/${checkpointId}`}/e${epoch}-c${checkpointId}-${name}`;
}

export function originOf(path: string): Origin | undefined {
  const found = /\/e(\d+)-c(\d+)-[^/]+$/.exec(path);
  return found ? { epoch: Number(found[1]), checkpointId: Number(found[2]) } : undefined;
}

export function sizeOf(piece: Piece): number {
  return 'bytes' in piece ? piece.bytes.length : piece.sizeBytes;
}

export async function writePiece(
  storage: Storage,
  path: string,
  data: Iterable<Buffer> | AsyncIterable<Buffer>,
): Promise<Piece> {
  const hash = createHash('sha256');
  let sizeBytes = 0;
  const chunks = (async function* (): AsyncGenerator<Buffer> {
    for await (const chunk of data) {
      hash.update(chunk);
      sizeBytes += chunk.length;
      yield chunk;
    }
  })();
  const start: Buffer[] = [];
  while (sizeBytes <= INLINE_BYTES) {
    const next = await chunks.next();
    if (next.done) return { bytes: Buffer.concat(start) };
    start.push(next.value);
  }
  await storage.write(path, concatenate(start, chunks));
  return { path, sizeBytes, sha256: hash.digest('hex') };
}

async function* concatenate(start: Buffer[], rest: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  yield* start;
  yield* rest;
}

/** Damage shows only at the end, so nothing that was read counts until then. */
export async function* readPiece(storage: Storage, piece: Piece): AsyncIterable<Buffer> {
  if ('bytes' in piece) return yield piece.bytes;
  const hash = createHash('sha256');
  for await (const chunk of readRequired(storage, piece.path)) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') !== piece.sha256) throw damaged(`${storage.url}/${piece.path}`, 'its checksum does not match');
}

export async function* readRequired(storage: Storage, path: string): AsyncIterable<Buffer> {
  try {
    yield* storage.read(path);
  } catch (error) {
    throw missingAsDamage(error, `${storage.url}/${path}`);
  }
}

export function missingAsDamage(error: unknown, url: string): unknown {
  return error instanceof NotFoundError ? damaged(url, 'it is missing') : error;
}
