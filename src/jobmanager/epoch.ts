import type { Graph } from '../api/graph.ts';
import { checkCompatibility } from '../checkpoint/compatibility.ts';
import { pathFor, sizeOf } from '../checkpoint/files.ts';
import {
  beginEpoch,
  closeEpochs,
  completeCheckpoint,
  confirmCommits,
  type Head,
  latestCheckpoint,
} from '../checkpoint/head.ts';
import type { Lease, LeaseHost } from '../checkpoint/lease.ts';
import { type Metadata, piecesOf, readMetadata, writeMetadata } from '../checkpoint/metadata.ts';
import { TidemarkError } from '../platform/errors.ts';
import type { Settings } from '../spec/stream-job.ts';
import type { Storage } from '../storage/storage.ts';
import { Committers, hasTransactions } from './committers.ts';

const DEFAULT_KEY_GROUPS = 128;

/** The order of writes to `head` and commits to sinks, on which exactly-once rests. */
export class Epoch {
  readonly #lease: Lease;
  readonly #host: LeaseHost;
  readonly #committers: Committers;

  private constructor(lease: Lease, graph: Graph, jobName: string, host: LeaseHost) {
    const { jobId, epoch } = lease.head;
    this.#lease = lease;
    this.#host = host;
    this.#committers = new Committers(graph, host.storage, { jobName, jobId, epoch, log: host.log });
  }

  /** Fences all earlier epochs: none of them can complete a checkpoint from here on. */
  static async begin(
    lease: Lease,
    parallelism: number,
    graph: Graph,
    jobName: string,
    host: LeaseHost,
  ): Promise<Epoch> {
    await lease.update((head) => beginEpoch(head, parallelism));
    return new Epoch(lease, graph, jobName, host);
  }

  /** Commits what the latest checkpoint may still owe, and only then discards what earlier epochs left. */
  async recover(): Promise<void> {
    const latest = latestCheckpoint(this.#lease.head);
    if (latest && !latest.committed) await this.#commit(await readMetadata(this.#host.storage, latest.metadata));
    await this.abandon(this.#lease.head.epoch - 1);
  }

  /** Makes a snapshot the latest checkpoint, and then its output visible. */
  async complete(metadata: Metadata, startedAtMs: number): Promise<void> {
    const { storage, clock } = this.#host;
    const { checkpointId } = metadata;
    const path = pathFor('checkpoints', { epoch: this.#lease.head.epoch, checkpointId }, 'metadata');
    const committed = !metadata.steps.some(hasTransactions);
    await writeMetadata(storage, path, metadata);
    const completedAtMs = clock.now();
    const sizeBytes = piecesOf(metadata).reduce((sum, piece) => sum + sizeOf(piece), 0);
    const checkpoint = {
      id: checkpointId,
      metadata: path,
      committed,
      completedAtMs,
      durationMs: completedAtMs - startedAtMs,
      sizeBytes,
    };
    await this.#lease.update((head) => completeCheckpoint(head, checkpoint));
    if (!committed) await this.#commit(metadata);
  }

  /** Discards the uncommitted output of epochs up to this one. */
  async abandon(upTo: number): Promise<void> {
    const epochs = this.#lease.head.openEpochs.filter(({ epoch }) => epoch <= upTo);
    if (epochs.length === 0) return;
    await this.#committers.abandon(epochs);
    await this.#lease.update((head) => closeEpochs(head, upTo));
  }

  close(): Promise<void> {
    return this.#committers.close();
  }

  async #commit(metadata: Metadata): Promise<void> {
    await this.#committers.commit(metadata);
    await this.#lease.update(confirmCommits);
  }
}

export interface StartingPoint {
  metadata: Metadata | undefined;
  keyGroups: number;
}

/** Reads the latest checkpoint, if there is one, and throws unless this job can go on from it. */
export async function startingPoint(
  storage: Storage,
  head: Head,
  graph: Graph,
  settings: Settings,
): Promise<StartingPoint> {
  const latest = latestCheckpoint(head);
  const metadata = latest && (await readMetadata(storage, latest.metadata));
  if (metadata) checkCompatibility(metadata, graph.shapes, settings.restore.allowDroppedState);
  const wanted = settings.state.keyGroups;
  const keyGroups = metadata?.keyGroups ?? wanted ?? DEFAULT_KEY_GROUPS;
  if (wanted !== undefined && wanted !== keyGroups) {
    throw new TidemarkError(
      'IncompatibleState',
      `The job's state has ${keyGroups} key groups, which is fixed at its first start. Set state.keyGroups back to that.`,
    );
  }
  if (settings.parallelism > keyGroups) {
    throw new TidemarkError(
      'InvalidSpec',
      `The parallelism is ${settings.parallelism}, but cannot be more than the job's ${keyGroups} key groups. ` +
        'Lower it, or give a new job more in state.keyGroups.',
    );
  }
  return { metadata, keyGroups };
}
