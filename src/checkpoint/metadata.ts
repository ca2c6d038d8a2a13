import { decodeValue, encodeValue } from '../platform/values.ts';
import { type Storage, whole } from '../storage/storage.ts';
import { seal, unseal } from './envelope.ts';
import { type Piece, readRequired } from './files.ts';

/** The table of contents of a checkpoint or a savepoint. */
export interface Metadata {
  jobId: string;
  checkpointId: number;
  keyGroups: number;
  steps: StepState[];
}

/** What a named step keeps. New code must declare the same to restore it. */
export interface StepShape {
  name: string;
  /** Where a source or a sink points. */
  location?: string;
  states: StateShape[];
}

export interface StateShape {
  name: string;
  /** In words that an error can quote: `a map state`, `tumbling 1m windows by aggregate`. */
  kind: string;
  version: number;
}

export interface StepState extends StepShape {
  /** One for each parallel task, in order. */
  tasks: TaskState[];
}

/** One step's state in one task. */
export interface TaskState {
  watermark: number;
  counts: Counts;
  /** What belongs to no key, as one encoded value. */
  local?: Piece;
  keyed?: KeyedSnapshot;
  /** What a sink prepared for this checkpoint to commit. */
  prepared?: { transaction: unknown; attachments: Piece[] };
}

export interface Counts {
  read: number;
  written: number;
  late: number;
  bad: number;
}

export type Backend = 'rocksdb' | 'heap';

export interface KeyedSnapshot {
  backend: Backend;
  files: { name: string; piece: Piece }[];
}

export function sumCounts(all: Counts[]): Counts {
  const sum = (field: keyof Counts): number => all.reduce((total, counts) => total + counts[field], 0);
  return { read: sum('read'), written: sum('written'), late: sum('late'), bad: sum('bad') };
}

export function piecesOf(metadata: Metadata): Piece[] {
  return metadata.steps
    .flatMap((step) => step.tasks)
    .flatMap(({ local, keyed, prepared }) => [
      ...(local ? [local] : []),
      ...(keyed?.files.map((file) => file.piece) ?? []),
      ...(prepared?.attachments ?? []),
    ]);
}

export function writeMetadata(storage: Storage, path: string, metadata: Metadata): Promise<void> {
  return storage.write(path, seal('metadata', encodeValue(metadata)));
}

export async function readMetadata(storage: Storage, path: string): Promise<Metadata> {
  const bytes = await whole(readRequired(storage, path));
  return decodeValue(unseal('metadata', bytes, `${storage.url}/${path}`)) as Metadata;
}
