import type { Graph } from '../api/graph.ts';
import { pathFor, sizeOf } from '../checkpoint/files.ts';
import { beginEpoch, closeEpochs, completeCheckpoint, confirmCommits, latestCheckpoint } from '../checkpoint/head.ts';
import type { Lease, LeaseHost } from '../checkpoint/lease.ts';
import { type Metadata, piecesOf, readMetadata, writeMetadata } from '../checkpoint/metadata.ts';
import type { Settings } from '../spec/stream-job.ts';
import { Committers, hasTransactions } from './committers.ts';

type EpochHost = LeaseHost & { settings: Settings };

/** The order of writes to `head` and commits to sinks, on which exactly-once rests. */
export class Epoch {
  readonly #lease: Lease;
  readonly #host: EpochHost;
  readonly #committers: Committers;

  private constructor(lease: Lease, graph: Graph, jobName: string, host: EpochHost) {
    const { jobId, epoch } = lease.head;
    this.#lease = lease;
    this.#host = host;
    this.#committers = new Committers(
      graph,
      { ...host, timeoutMs: host.settings.checkpoint.timeout },
      { jobName, jobId, epoch, log: host.log },
    );
  }

  /** Fences all earlier epochs: none of them can complete a checkpoint from here on. */
  static async begin(
    lease: Lease,
    parallelism: number,
    graph: Graph,
    jobName: string,
    host: EpochHost,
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

  close(): void {
    this.#committers.close();
  }

  async #commit(metadata: Metadata): Promise<void> {
    await this.#committers.commit(metadata);
    await this.#lease.update(confirmCommits);
  }
}
