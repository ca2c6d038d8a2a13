import type { Graph } from '../api/graph.ts';
import type { PastEpoch, Prepared, Sink, SinkCommitter, SinkContext } from '../api/sink.ts';
import { readPiece } from '../checkpoint/files.ts';
import type { Metadata, StepState } from '../checkpoint/metadata.ts';
import { type Clock, withTimeout } from '../platform/clock.ts';
import { TidemarkError } from '../platform/errors.ts';
import { formatDuration } from '../spec/duration.ts';
import { type Storage, whole } from '../storage/storage.ts';
import { blame } from '../taskmanager/task.ts';

interface CommitHost {
  storage: Storage;
  clock: Clock;
  timeoutMs: number;
}

/** The committing half of every sink of a job, for one epoch. */
export class Committers {
  readonly #graph: Graph;
  readonly #host: CommitHost;
  readonly #context: Omit<SinkContext, 'step' | 'signal'>;
  readonly #opened = new Map<string, Promise<SinkCommitter | undefined>>();
  readonly #abort = new AbortController();

  constructor(graph: Graph, host: CommitHost, context: Omit<SinkContext, 'step' | 'signal'>) {
    this.#graph = graph;
    this.#host = host;
    this.#context = context;
  }

  /** Call only once `head` names the checkpoint. */
  async commit({ checkpointId, steps }: Metadata): Promise<void> {
    const pending = steps.filter(hasTransactions);
    for (const { name, location } of pending) {
      const sink = this.#sinkOf(name);
      if (sink && sink.location === location) {
        if (sink.committer) continue;
        throw new TidemarkError('InvalidJob', `Sink "${name}" prepared a transaction, but has no committer for it.`);
      }
      throw new TidemarkError(
        'IncompatibleState',
        `Checkpoint ${checkpointId} holds output that sink "${name}" may not have committed to ${location}, and this ` +
          'job has no such sink. Run the job once more with that sink, and then change it.',
      );
    }
    await Promise.all(
      pending.map((step) =>
        this.#call(step.name, (committer) => committer.commit(this.#preparedOf(step, checkpointId))),
      ),
    );
  }

  /** Call only once these epochs are fenced, and their last checkpoint is committed. */
  async abandon(epochs: PastEpoch[]): Promise<void> {
    if (epochs.length === 0) return;
    await Promise.all(
      this.#graph.named.map(({ name }) => this.#call(name, (committer) => committer.abandon?.(epochs))),
    );
  }

  /** It waits for nothing, since a committer may be stuck. */
  close(): void {
    this.#abort.abort(new Error('The epoch has ended.'));
    for (const opening of this.#opened.values()) opening.then((committer) => committer?.close?.()).catch(() => {});
  }

  async #call(step: string, action: (committer: SinkCommitter) => Promise<void> | undefined): Promise<void> {
    const { clock, timeoutMs } = this.#host;
    const message = `Sink "${step}" has not answered a commit in ${formatDuration(timeoutMs)}, the checkpoint.timeout.`;
    try {
      if (!this.#opened.has(step)) this.#opened.set(step, this.#open(step));
      const work = this.#opened.get(step)!.then((committer) => committer && action(committer));
      await withTimeout(clock, timeoutMs, work, () => new TidemarkError('CheckpointFailed', message));
    } catch (error) {
      throw blame(step, error);
    }
  }

  async #open(step: string): Promise<SinkCommitter | undefined> {
    return this.#sinkOf(step)?.committer?.({ ...this.#context, step, signal: this.#abort.signal });
  }

  #sinkOf(step: string): Sink<unknown> | undefined {
    const role = this.#graph.named.find(({ name }) => name === step)?.role;
    return role?.type === 'sink' ? role.sink : undefined;
  }

  #preparedOf({ tasks }: StepState, checkpointId: number): Prepared[] {
    const { storage } = this.#host;
    return tasks.flatMap(({ prepared }, task) => {
      if (!prepared) return [];
      async function* attachments(): AsyncIterable<Buffer> {
        for (const piece of prepared!.attachments) yield whole(readPiece(storage, piece));
      }
      return [{ transaction: prepared.transaction, task, checkpointId, attachments }];
    });
  }
}

export function hasTransactions({ tasks }: StepState): boolean {
  return tasks.some(({ prepared }) => prepared);
}
