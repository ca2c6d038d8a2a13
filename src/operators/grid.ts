/**
 * The arithmetic of tumbling and sliding windows. A window is known by its start. Records are kept in panes: either
 * one for each window, or, where totals can be merged, slices that overlapping windows share.
 */
export class Grid {
  readonly sizeMs: number;
  /** Records within one slice all belong to the same windows. */
  readonly sliceMs: number;
  /** Panes are slices, and a window is the merger of several. */
  readonly sliced: boolean;
  readonly #slideMs: number;
  readonly #offsetMs: number;

  constructor(shape: { sizeMs: number; slideMs: number; offsetMs: number }, canMerge: boolean) {
    this.sizeMs = shape.sizeMs;
    this.#slideMs = shape.slideMs;
    this.#offsetMs = shape.offsetMs;
    this.sliceMs = greatestCommonDivisor(shape.sizeMs, shape.slideMs);
    this.sliced = canMerge && shape.slideMs < shape.sizeMs;
  }

  /** Every record has exactly one pane, which is its slice. */
  get isPaneASlice(): boolean {
    return this.sliced || this.#slideMs === this.sizeMs;
  }

  sliceOf(timestamp: number): number {
    return this.#floor(timestamp, this.sliceMs);
  }

  /** The last timestamp of a window: it fires when the watermark gets there. */
  lastOf(window: number): number {
    return window + (this.sizeMs - 1);
  }

  /** The windows that hold a timestamp, latest first. */
  *windowsAt(timestamp: number): Iterable<number> {
    let window = this.#floor(timestamp, this.#slideMs);
    const count = Math.ceil((this.sizeMs - (timestamp - window)) / this.#slideMs);
    for (let index = 0; index < count; index++, window -= this.#slideMs) yield window;
  }

  windowsOf(pane: number): Iterable<number> {
    return this.sliced ? this.windowsAt(pane) : [pane];
  }

  lastWindowOf(pane: number): number {
    return this.sliced ? this.#floor(pane, this.#slideMs) : pane;
  }

  panesOf(window: number): number[] {
    if (!this.sliced) return [window];
    return Array.from({ length: this.sizeMs / this.sliceMs }, (_, index) => window + index * this.sliceMs);
  }

  #floor(timestamp: number, stepMs: number): number {
    const rest = ((timestamp % stepMs) - this.#offsetMs) % stepMs;
    return timestamp - (rest < 0 ? rest + stepMs : rest) + 0;
  }
}

function greatestCommonDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestCommonDivisor(b, a % b);
}
