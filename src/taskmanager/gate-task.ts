import type { Edge, Step } from '../api/graph.ts';
import type { Clock } from '../platform/clock.ts';
import { Chain } from './chain.ts';
import { Gate, type GateEvent } from './gate.ts';
import { peersOf } from './output.ts';
import type { Task, TaskHost } from './task.ts';

/** A task that other tasks feed. */
export class GateTask implements Task {
  readonly chain: Chain;
  readonly #gate: Gate;
  readonly #clock: Clock;
  #roundMs: number | undefined;
  #idle = false;

  private constructor(chain: Chain, gate: Gate, clock: Clock) {
    this.#clock = clock;
    this.chain = chain;
    this.#gate = gate;
  }

  static async open(step: Step, host: TaskHost): Promise<GateTask> {
    const chain = new Chain(host);
    await chain.open(step);
    return new GateTask(chain, gateFor(step.inputs, host), host.clock);
  }

  get drained(): boolean {
    return this.chain.sent.watermark === Infinity;
  }

  get dueAtMs(): number {
    return this.chain.halted || this.chain.blocked ? Infinity : (this.chain.head.operator.dueAtMs ?? Infinity);
  }

  turn(): boolean {
    const { chain } = this;
    const { head } = chain;
    const { operator } = head;
    if (chain.halted || chain.blocked) return false;
    // Results go before the watermark that caused them, and a barrier never finds a watermark half done.
    // The clock stands still meanwhile, or work that is due by it could keep input out for good.
    this.#roundMs ??= this.#clock.now();
    if (operator.advance && head.call(() => operator.advance!(this.#roundMs!))) return true;
    this.#roundMs = undefined;
    const held = operator.heldWatermark ?? Infinity;
    chain.announce(this.#idle && held === Infinity, held);
    // A loop's timers can send records after the end of input. The job's last barrier must not overtake those.
    const waits = head.full || (this.drained && held !== Infinity);
    const event = waits ? undefined : this.#gate.poll();
    if (event) this.#handle(event);
    return event !== undefined;
  }

  #handle(event: GateEvent): void {
    const { chain } = this;
    switch (event.type) {
      case 'batch':
        chain.head.process(event.batch, event.input);
        break;
      case 'watermark':
        chain.watermark = Math.max(chain.watermark, event.watermark);
        this.#idle = event.idle;
        break;
      case 'barrier':
        chain.checkpoint(event);
        break;
      case 'probe': {
        const held = chain.head.operator.leastHeldTimestamp?.() ?? Infinity;
        chain.probe({ ...event, watermark: Math.min(event.watermark, held - 1) });
      }
    }
  }
}

export function gateFor(edges: Edge[], { deployment, exchange }: TaskHost): Gate {
  return new Gate(
    edges.flatMap((edge) =>
      peersOf(edge, edge.from, deployment).map((slot) => ({
        inbound: exchange.inbound(edge.id, slot),
        input: edge.input,
      })),
    ),
  );
}
