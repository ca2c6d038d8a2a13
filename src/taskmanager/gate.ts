import type { Barrier, Batch, Inbound, Probe } from '../network/channel.ts';
import { combine, type Progress } from '../operators/time.ts';

export type GateEvent =
  { type: 'batch'; batch: Batch; input: number } | ({ type: 'watermark' } & Progress) | Barrier | Probe;

interface Channel extends Progress {
  inbound: Pick<Inbound, 'take'>;
  input: number;
  /** Its barrier has come, and it waits for the others'. */
  aligned: boolean;
}

/** Merges a task's input channels into one sequence: it takes the least watermark, and aligns barriers. */
export class Gate {
  readonly #channels: Channel[];
  readonly #probes = new Map<number, number[]>();
  #next = 0;

  constructor(channels: Pick<Channel, 'inbound' | 'input'>[]) {
    this.#channels = channels.map((channel) => ({ ...channel, watermark: -Infinity, idle: false, aligned: false }));
  }

  /** The next event, taking the channels in turn, or undefined if none can be had now. */
  poll(): GateEvent | undefined {
    const channels = this.#channels;
    for (let silent = 0; silent < channels.length; ) {
      this.#next = (this.#next + 1) % channels.length;
      const channel = channels[this.#next]!;
      const element = channel.aligned ? undefined : channel.inbound.take();
      silent = element ? 0 : silent + 1;
      switch (element?.type) {
        case 'batch':
          return { type: 'batch', batch: element.batch, input: channel.input };
        case 'watermark':
          channel.watermark = element.watermark;
          channel.idle = element.idle;
          return { type: 'watermark', ...combine(channels) };
        case 'barrier':
          if (this.#align(channel)) return element;
          break;
        case 'probe': {
          const probe = this.#gather(element);
          if (probe) return probe;
        }
      }
    }
    return undefined;
  }

  /** One checkpoint runs at a time and any failure ends the epoch, so all channels bring the same barrier. */
  #align(channel: Channel): boolean {
    channel.aligned = true;
    if (!this.#channels.every(({ aligned }) => aligned)) return false;
    for (const other of this.#channels) other.aligned = false;
    return true;
  }

  #gather(probe: Probe): Probe | undefined {
    const watermarks = [...(this.#probes.get(probe.round) ?? []), probe.watermark];
    this.#probes.set(probe.round, watermarks);
    if (watermarks.length < this.#channels.length) return undefined;
    this.#probes.delete(probe.round);
    return { ...probe, watermark: Math.min(...watermarks) };
  }
}
