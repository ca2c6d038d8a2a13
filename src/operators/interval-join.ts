import type { Batch } from '../network/channel.ts';
import { copyValue } from '../platform/values.ts';
import { ABSENT } from '../state/cache.ts';
import type { Forest } from '../state/keyed-state.ts';
import { type KeyId, keyOf } from '../state/keys.ts';
import { Timers } from '../state/timers.ts';
import { BATCH_SIZE, Collector, type Operator, type OperatorContext } from './operator.ts';

export interface JoinSide {
  /** Partners of a record at time t lie from t + fromMs to t + toMs. */
  fromMs: number;
  toMs: number;
  lateOutput?: string;
  unmatchedOutput?: string;
}

interface Side extends JoinSide {
  buffers: Forest<[record: unknown, matched: boolean]>;
  late: Collector | undefined;
  unmatched: Collector | undefined;
}

/** Pairs records of two streams that share a key and lie close in time. Each waits until no partner can come. */
export class IntervalJoin implements Operator {
  readonly #context: OperatorContext;
  readonly #sides: Side[];
  readonly #timers: Timers;
  readonly #pairs: Collector;

  constructor(sides: [left: JoinSide, right: JoinSide], context: OperatorContext) {
    const collector = (name?: string): Collector | undefined => (name ? new Collector(context, name) : undefined);
    this.#context = context;
    this.#timers = new Timers(context.keyed!, 'join', 'timers');
    this.#pairs = new Collector(context);
    this.#sides = sides.map((side, input) => ({
      ...side,
      buffers: context.keyed!.forest('join', String(input)),
      late: collector(side.lateOutput),
      unmatched: collector(side.unmatchedOutput),
    }));
  }

  process({ values, timestamps, keys }: Batch, input: number): void {
    const side = this.#sides[input]!;
    for (const [index, id] of keys!.entries()) {
      const timestamp = timestamps[index]!;
      if (timestamp <= this.#context.watermark()) {
        this.#context.counts.late++;
        side.late?.add(values[index], timestamp);
        continue;
      }
      const matched = this.#match(id, values[index], timestamp, input);
      const buffer = side.buffers.ofKey(id);
      let tiebreak = buffer.size;
      while (buffer.get(timestamp, String(tiebreak)) !== ABSENT) tiebreak++;
      buffer.set(timestamp, String(tiebreak), [copyValue(values[index]), matched]);
      this.#timers.set(expiryOf(side, timestamp), id);
    }
    this.#flush();
  }

  advance(): boolean {
    let count = 0;
    for (; count < BATCH_SIZE; count++) {
      const timer = this.#timers.next(this.#context.watermark());
      if (!timer) break;
      for (const side of this.#sides) this.#expire(side, timer.id, timer.time);
    }
    this.#flush();
    return count > 0;
  }

  #match(id: KeyId, record: unknown, timestamp: number, input: number): boolean {
    const { fromMs, toMs } = this.#sides[input]!;
    const partners = this.#sides[1 - input]!.buffers.ofKey(id);
    let matched = false;
    for (const [time, tiebreak, [stored, wasMatched]] of partners.entries(timestamp + fromMs)) {
      if (time > timestamp + toMs) break;
      matched = true;
      if (!wasMatched) partners.set(time, tiebreak, [stored, true]);
      const [left, right] = input === 0 ? [record, copyValue(stored)] : [copyValue(stored), record];
      this.#pairs.add({ key: keyOf(id), left, right }, Math.max(time, timestamp));
    }
    return matched;
  }

  #expire(side: Side, id: KeyId, upTo: number): void {
    const buffer = side.buffers.ofKey(id);
    for (let first = buffer.first(); first; first = buffer.first()) {
      const [timestamp, tiebreak, [record, matched]] = first;
      // Its own timer may have been set by a revision with a narrower interval.
      if (expiryOf(side, timestamp) > upTo) {
        this.#timers.set(expiryOf(side, timestamp), id);
        return;
      }
      buffer.delete(timestamp, tiebreak);
      if (!matched) side.unmatched?.add(copyValue(record), upTo);
    }
  }

  #flush(): void {
    this.#pairs.flush();
    for (const { late, unmatched } of this.#sides) {
      late?.flush();
      unmatched?.flush();
    }
  }
}

function expiryOf({ toMs }: JoinSide, timestamp: number): number {
  return timestamp + Math.max(toMs, 0);
}
