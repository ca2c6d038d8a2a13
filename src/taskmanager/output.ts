import type { Edge } from '../api/graph.ts';
import type { Batch, Element, Outbound } from '../network/channel.ts';
import { keyGroupOf, taskOfKeyGroup } from '../state/keys.ts';
import { parallelismOf, type TaskHost } from './task.ts';

/** Where an edge leaves a task: it spreads batches over the channels to the next step's tasks. */
export class Output {
  readonly edge: Edge;
  readonly #channels: Outbound[];
  readonly #keyGroups: number;
  #next: number;

  constructor(edge: Edge, { deployment, exchange }: TaskHost) {
    this.edge = edge;
    this.#channels = peersOf(edge, edge.to, deployment).map((slot) => exchange.outbound(edge.id, slot));
    this.#keyGroups = deployment.keyGroups;
    this.#next = deployment.slot;
  }

  get blocked(): boolean {
    return this.#channels.some((channel) => channel.blocked);
  }

  send(batch: Batch): void {
    const channels = this.#channels;
    if (channels.length === 1 || this.edge.partitioning === 'broadcast') this.sendToAll({ type: 'batch', batch });
    else if (this.edge.partitioning === 'key') this.#sendByKey(batch);
    else channels[this.#next++ % channels.length]!.send({ type: 'batch', batch });
  }

  sendToAll(element: Element): void {
    for (const channel of this.#channels) channel.send(element);
  }

  #sendByKey({ values, timestamps, keys, weights }: Batch): void {
    const keyGroups = this.#keyGroups;
    const parts = this.#channels.map((): Batch => ({ values: [], timestamps: [], keys: [], weights: weights && [] }));
    for (let index = 0; index < values.length; index++) {
      const key = keys![index]!;
      const part = parts[taskOfKeyGroup(keyGroupOf(key, keyGroups), keyGroups, parts.length)]!;
      part.values.push(values[index]);
      part.timestamps.push(timestamps[index]!);
      part.keys!.push(key);
      part.weights?.push(weights![index]!);
    }
    for (const [task, batch] of parts.entries()) {
      if (batch.values.length > 0) this.#channels[task]!.send({ type: 'batch', batch });
    }
  }
}

/** The slots at the far end of an edge, where `step` runs. */
export function peersOf(edge: Edge, step: Edge['to'], deployment: TaskHost['deployment']): number[] {
  if (edge.partitioning === 'forward') return [deployment.slot];
  return Array.from({ length: parallelismOf(step, deployment) }, (_, slot) => slot);
}
