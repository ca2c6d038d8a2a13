import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { eventually } from './cluster.fixture.ts';
import { committed, PARTITIONS, produce, sorted } from './topics.fixture.ts';

const START_MS = Date.UTC(2026, 0, 1);
const MINUTE_MS = 60_000;

/** Seeded payments, up to 3 s out of order. A thousand of them make a minute of event time. */
export function payments(from: number, count: number) {
  return Array.from({ length: count }, (_, offset) => {
    const index = from + offset;
    const random = Math.imul(index + 1, 2654435761) >>> 8;
    return {
      txn_id: `T${index}`,
      merchant_id: `M${random % 53}`,
      payer_id: `P${random % 1009}`,
      amount_paise: 1 + (random % 500_000),
      ts_ms: START_MS + index * 60 - (random % 3000),
    };
  });
}

/** What the payments job must put out, worked out by a plain loop. */
export function totalsOf(input: ReturnType<typeof payments>) {
  const totals = new Map();
  for (const { merchant_id, amount_paise, ts_ms } of input) {
    const window_start = ts_ms - (ts_ms % MINUTE_MS);
    const key = `${merchant_id} ${window_start}`;
    const total = totals.get(key) ?? { merchant_id, window_start, count: 0, amount_paise: 0 };
    totals.set(key, { ...total, count: total.count + 1, amount_paise: total.amount_paise + amount_paise });
  }
  return [...totals.values()];
}

/** Feeds a topic with payments, a minute's worth in about three seconds, so that every fault meets open windows. */
export class PaymentFlow {
  readonly #topic: string;
  #sent = 0;
  #flowing = true;
  #done: Promise<void>;

  constructor(topic: string) {
    this.#topic = topic;
  }

  async start() {
    await this.#send();
    this.#done = (async () => {
      while (this.#flowing) await Promise.all([this.#send(), setTimeout(1000)]);
    })();
  }

  async stop() {
    this.#flowing = false;
    await this.#done;
  }

  /** Ends the flow, and checks that the output holds each window once with the right totals. Gives the output. */
  async assertExactlyOnce(output: string, checkpointed: (read: number) => Promise<unknown>) {
    await this.stop();
    const expected = totalsOf(payments(0, this.#sent));
    // One much later payment in each partition closes every window before its own.
    await produce(this.#topic, payments(this.#sent + 10_000, PARTITIONS.length));
    await checkpointed(this.#sent + PARTITIONS.length);
    return eventually(async () => {
      const records = await committed(output);
      assert.deepEqual(sorted(records.map(({ edition, ...total }) => total)), sorted(expected));
      return records;
    });
  }

  async #send() {
    await produce(this.#topic, payments(this.#sent, 340));
    this.#sent += 340;
  }
}
