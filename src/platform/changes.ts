import type { Clock } from './clock.ts';

/** Lets sequential code wait for a condition on state that callbacks change. */
export class Changes {
  #waiting = new Set<() => void>();

  /** Call after anything that a condition may depend on has changed. */
  notify(): void {
    for (const check of [...this.#waiting]) check();
  }

  /** Resolves once the condition holds, or rejects with the signal's reason. */
  until(condition: () => unknown, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        if (!signal?.aborted && !condition()) return;
        this.#waiting.delete(check);
        signal?.removeEventListener('abort', check);
        if (signal?.aborted) reject(signal.reason);
        else resolve();
      };
      this.#waiting.add(check);
      signal?.addEventListener('abort', check);
      check();
    });
  }

  /** As `until`, but gives up after a while. Tells whether the condition holds. */
  async within(clock: Clock, delayMs: number, condition: () => unknown, signal?: AbortSignal): Promise<boolean> {
    let expired = false;
    const cancel = clock.after(delayMs, () => {
      expired = true;
      this.notify();
    });
    await this.until(() => expired || condition(), signal).finally(cancel);
    return Boolean(condition());
  }
}
