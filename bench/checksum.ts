import type { Total } from '../examples/payments/generate.ts';

/** Stands for a set of totals, whatever their order. It is cheap, so that it does not slow the yardstick. */
export class Checksum {
  #totals = 0;
  #sum = 0;

  add({ merchant_id, window_start, count, amount_paise }: Total): void {
    let hash = 0;
    for (const part of [
      Number(merchant_id.slice(1)),
      window_start / 60_000,
      count,
      amount_paise % 2 ** 32,
      amount_paise / 2 ** 32,
    ]) {
      hash = Math.imul(hash ^ part, 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    this.#totals++;
    this.#sum = (this.#sum + (hash >>> 0)) % 2 ** 48;
  }

  toString(): string {
    return `${this.#totals} totals, checksum ${this.#sum.toString(16)}`;
  }
}
