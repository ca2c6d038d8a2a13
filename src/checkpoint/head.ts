import type { Owner } from '../spec/revision.ts';

/** The one authority on who runs a job and from which checkpoint. Every change to it is a function in this file. */
export interface Head {
  /** Random, and new whenever the job starts anew. */
  jobId: string;
  owner?: Owner & { state: 'running' | 'suspended' | 'finished' };
  /** Rises with each change of owner. */
  turn: number;
  /** Rises with each start of the tasks. */
  epoch: number;
  /** Epochs whose sinks may have left something behind. */
  openEpochs: { epoch: number; parallelism: number }[];
  /** Outlives the checkpoint itself, so that ids keep rising when the job starts anew. */
  lastCheckpointId: number;
  /** The retained checkpoints, oldest first. */
  checkpoints: CompletedCheckpoint[];
  /** The latest savepoint, and any earlier ones that are still being copied. */
  savepoints: OwedSavepoint[];
  /** The last request to start anew that was carried out. */
  fresh?: string;
}

export interface CompletedCheckpoint {
  id: number;
  metadata: string;
  turn: number;
  /** Every sink has confirmed its commits. */
  committed: boolean;
  completedAtMs: number;
  durationMs: number;
  sizeBytes: number;
}

export interface OwedSavepoint {
  id: string;
  checkpoint: CompletedCheckpoint;
  complete: boolean;
}

export function blankHead(jobId: string): Head {
  return { jobId, turn: 0, epoch: 0, openEpochs: [], lastCheckpointId: 0, checkpoints: [], savepoints: [] };
}

export function latestCheckpoint(head: Head): CompletedCheckpoint | undefined {
  return head.checkpoints.at(-1);
}

export function isOwner(head: Head, { uid, revision }: Owner): boolean {
  return head.owner?.uid === uid && head.owner.revision === revision;
}

export function isStable(head: Head): boolean {
  return latestCheckpoint(head)?.turn === head.turn;
}

/** A finished job stays finished for the same code, and starts anew, as `newJobId`, for other code. */
export function claim(head: Head, owner: Owner, newJobId: string): Head {
  const turn = head.turn + 1;
  if (head.owner?.state !== 'finished') return { ...head, turn, owner: { ...owner, state: 'running' } };
  if (head.owner.code === owner.code) return { ...head, turn, owner: { ...owner, state: 'finished' } };
  return startAnew({ ...head, turn, owner: { ...owner, state: 'running' } }, newJobId, head.fresh);
}

export function startAnew(head: Head, jobId: string, fresh: string | undefined): Head {
  const owner = head.owner && { ...head.owner, state: 'running' as const };
  return { ...head, jobId, owner, fresh, checkpoints: [], openEpochs: [] };
}

/** Fences whoever ran before. An epoch with a parallelism of 0 runs no tasks. */
export function beginEpoch(head: Head, parallelism: number): Head {
  const epoch = head.epoch + 1;
  return {
    ...head,
    epoch,
    openEpochs: parallelism > 0 ? [...head.openEpochs, { epoch, parallelism }] : head.openEpochs,
  };
}

export function closeEpochs(head: Head, upTo: number): Head {
  return { ...head, openEpochs: head.openEpochs.filter(({ epoch }) => epoch > upTo) };
}

export function completeCheckpoint(head: Head, checkpoint: Omit<CompletedCheckpoint, 'turn'>): Head {
  return { ...head, lastCheckpointId: checkpoint.id, checkpoints: [{ ...checkpoint, turn: head.turn }] };
}

export function confirmCommits(head: Head): Head {
  return { ...head, checkpoints: head.checkpoints.map((checkpoint) => ({ ...checkpoint, committed: true })) };
}

export function finish(head: Head): Head {
  return { ...head, owner: { ...head.owner!, state: 'finished' } };
}

/** Names the latest checkpoint, whose commits must be confirmed, as a savepoint, and hands the job over. */
export function stop(head: Head, savepointId: string, successor: Owner | undefined): Head {
  const checkpoint = latestCheckpoint(head);
  const known = head.savepoints.some(({ id }) => id === savepointId);
  const savepoints =
    checkpoint && !known
      ? [...head.savepoints.filter(({ complete }) => !complete), { id: savepointId, checkpoint, complete: false }]
      : head.savepoints;
  if (!successor) return { ...head, savepoints, owner: { ...head.owner!, state: 'suspended' } };
  return { ...head, savepoints, turn: head.turn + 1, owner: { ...successor, state: 'running' } };
}

export function completeSavepoint(head: Head, id: string): Head {
  return { ...head, savepoints: head.savepoints.map((owed) => (owed.id === id ? { ...owed, complete: true } : owed)) };
}

export function dropSavepoint(head: Head, id: string): Head {
  return { ...head, savepoints: head.savepoints.filter((owed) => owed.id !== id) };
}
