import { join } from 'node:path';
import type { Step } from '../api/graph.ts';
import { type Origin, pathFor, readPiece, writePiece } from '../checkpoint/files.ts';
import { type Counts, sumCounts, type TaskState } from '../checkpoint/metadata.ts';
import type { Batch } from '../network/channel.ts';
import type { Operator, OperatorContext } from '../operators/operator.ts';
import { mapConcurrently } from '../platform/concurrency.ts';
import { decodeValue, encodeValue } from '../platform/values.ts';
import { KeyedBackend } from '../state/backend.ts';
import { KeyedState } from '../state/keyed-state.ts';
import { overlap, rangeOfTask } from '../state/keys.ts';
import { whole } from '../storage/storage.ts';
import { blame, parallelismOf, type TaskHost } from './task.ts';

export type CreateOperator = (context: OperatorContext) => Operator | Promise<Operator>;

/** One step in one slot: its operator, and the way of its state to and from checkpoints. */
export class Instance {
  readonly step: Step;
  operator!: Operator;
  readonly counts: Counts;
  /** The highest watermark that the tasks it takes key groups from had reached. */
  readonly restoredWatermark: number;
  readonly #host: TaskHost;
  readonly #stored: (TaskState & Pick<OperatorContext['restored'][number], 'range'>)[];
  readonly #range: KeyedState['range'];
  #backend: KeyedBackend | undefined;

  constructor(step: Step, host: TaskHost) {
    const { slot, keyGroups, steps } = host.deployment;
    const parallelism = parallelismOf(step, host.deployment);
    const tasks = (step.states && steps.find(({ name }) => name === step.name)?.tasks) ?? [];
    this.step = step;
    this.#host = host;
    this.#range = rangeOfTask(slot, keyGroups, parallelism);
    this.#stored = tasks.map((state, task) => ({ ...state, range: rangeOfTask(task, keyGroups, tasks.length) }));
    this.counts = sumCounts(tasks.filter((_, task) => task % parallelism === slot).map(({ counts }) => counts));
    const inherited = this.#stored.filter(({ range }) => overlap(range, this.#range));
    this.restoredWatermark = Math.max(...inherited.map(({ watermark }) => watermark));
  }

  get full(): boolean {
    return this.operator.full || this.#backend?.cache.full || false;
  }

  async open(create: CreateOperator, wiring: Pick<OperatorContext, 'emit' | 'watermark'>): Promise<void> {
    const { deployment, storage, clock, signal, wake, fail } = this.#host;
    const { name } = this.step;
    const keyed = this.step.keyed ? await this.#openKeyed() : undefined;
    const restored = await mapConcurrently(
      this.#stored.filter(({ local }) => local),
      4,
      async ({ local, range }) => ({ local: decodeValue(await whole(readPiece(storage, local!))), range }),
    );
    try {
      this.operator = await create({
        ...wiring,
        name,
        task: deployment.slot,
        parallelism: parallelismOf(this.step, deployment),
        counts: this.counts,
        restored,
        keyed,
        clock,
        signal,
        wake,
        warn: this.#host.log.warn,
        fail: (error) => fail(blame(name, error)),
      });
    } catch (error) {
      throw blame(name, error);
    }
  }

  process(batch: Batch, input: number): void {
    this.call(() => this.operator.process(batch, input));
  }

  /** Runs something of the operator's. */
  call<T>(action: () => T): T {
    try {
      const result = action();
      this.#backend?.cache.afterBatch();
      return result;
    } catch (error) {
      throw blame(this.step.name, error);
    }
  }

  /** Takes the state as of this call. Uploads go on in the background. */
  checkpoint(checkpointId: number, watermark: number): void {
    if (!this.step.states) return;
    const { deployment, storage, acknowledge, wake } = this.#host;
    const origin: Origin = { epoch: deployment.epoch, checkpointId };
    const counts = { ...this.counts };
    const bytes = this.call(() => this.operator.snapshot && encodeValue(this.operator.snapshot()));
    const parts = Promise.all([
      bytes &&
        writePiece(storage, pathFor('checkpoints', origin, `${fileNameOf(this.step, this.#host)}-local`), [bytes]),
      this.#backend?.snapshot(origin).finally(wake),
      this.operator.prepare?.(checkpointId),
    ]);
    acknowledge(
      checkpointId,
      this.step,
      parts.then(([local, keyed, prepared]) => ({ watermark, counts, local, keyed, prepared })),
    );
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.operator?.close?.(), this.#backend?.close()]);
  }

  async #openKeyed(): Promise<KeyedState> {
    const { deployment, backend, storage, folder, cacheBytes, clock, signal } = this.#host;
    const range = this.#range;
    const fileName = fileNameOf(this.step, this.#host);
    const stored = this.#stored.flatMap((task) =>
      task.keyed && overlap(task.range, range) ? [{ range: task.range, snapshot: task.keyed }] : [],
    );
    const options = { backend, storage, folder: join(folder, fileName), fileName, range, cacheBytes, clock, signal };
    this.#backend = await KeyedBackend.open(options, stored);
    const { name, states } = this.step;
    const { keyGroups } = deployment;
    const state = new KeyedState(this.#backend.cache, { step: name, keyGroups, range, restored: stored.length > 0 });
    // Left there, a dropped state would come back to life if a later revision used its name again.
    for (const dropped of deployment.steps.find((step) => step.name === name)?.states ?? []) {
      if (!states!.some((declared) => declared.name === dropped.name)) state.discard(dropped.name);
    }
    return state;
  }
}

/** Numbers only: a step's name is the user's text, and has no place in a path. */
export function fileNameOf(step: Step, { deployment }: TaskHost): string {
  return `s${step.index}-t${deployment.slot}`;
}
