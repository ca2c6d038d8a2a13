import type { SourceSettings } from '../api/graph.ts';
import { formatTimestamp } from '../operators/time.ts';
import type { OpenPartition } from './partitions.ts';
import type { TaskHost } from './task.ts';

const PATIENCE_MS = 30_000;
/** As milliseconds these all fall in January and February 1970. As seconds, from 1990 to 2128. */
const LIKE_SECONDS = { from: 631_152_000, to: 5_000_000_000 };

/** Works out, for one source task, the answer to "why does my window never fire?". */
export class Holdups {
  readonly #source: string;
  readonly #settings: SourceSettings;
  readonly #host: Pick<TaskHost, 'clock' | 'log'>;
  readonly #warned = new Set<string>();
  #lastMove = { watermark: Number.NaN, atMs: 0, read: 0 };

  constructor(source: string, settings: SourceSettings, host: Pick<TaskHost, 'clock' | 'log'>) {
    this.#source = source;
    this.#settings = settings;
    this.#host = host;
  }

  /** What holds the watermark back now. The words stay the same for as long as the cause does. */
  of(open: OpenPartition[], read: number): string[] {
    const nowMs = this.#host.clock.now();
    const { eventTime, idleAfterMs } = this.#settings;
    const active = open.filter(({ chunks, silentSinceMs }) => chunks && !(nowMs - silentSinceMs >= idleAfterMs));
    if (!eventTime || active.length === 0) return [];
    const { id, watermark, silentSinceMs } = active.reduce((a, b) =>
      b.watermark < a.watermark || (b.watermark === a.watermark && b.id < a.id) ? b : a,
    );
    if (watermark !== this.#lastMove.watermark) this.#lastMove = { watermark, atMs: nowMs, read };
    const where = watermark === -Infinity ? 'back' : `at ${formatTimestamp(watermark)}`;
    const partition = `Partition ${id} of source "${this.#source}"`;
    if (nowMs - silentSinceMs >= PATIENCE_MS) {
      const advice = idleAfterMs === Infinity ? "Set the source's idleAfter" : "Shorten the source's idleAfter";
      return [
        `${partition} has been silent for over 30 s, and holds the watermark ${where}, so later windows cannot ` +
          `fire. ${advice} to let event time go on without it.`,
      ];
    }
    if (nowMs - this.#lastMove.atMs < PATIENCE_MS || read === this.#lastMove.read) return [];
    return [
      `${partition} has held the watermark ${where} for over 30 s, though records keep coming, so later windows ` +
        'cannot fire. Check that eventTime rises, and that no record had a time far in the future.',
    ];
  }

  checkUnit(timestamp: number): void {
    if (timestamp < LIKE_SECONDS.from || timestamp > LIKE_SECONDS.to) return;
    this.warnOnce(
      'unit',
      `Source "${this.#source}" has the event time ${timestamp}, which is ${formatTimestamp(timestamp)}. ` +
        'If that is in seconds, multiply it by 1000: event time is in milliseconds.',
    );
  }

  warnOnce(topic: string, message: string): void {
    if (!this.#warned.has(topic)) this.#host.log.warn(message);
    this.#warned.add(topic);
  }
}
