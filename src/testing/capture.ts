import type { Sink } from '../api/sink.ts';
import { copyValue } from '../platform/values.ts';

/** A sink that a test reads. */
export class Capture {
  readonly written: unknown[];
  /** What came before the latest barrier. */
  readonly prepared: unknown[];

  constructor(earlier: unknown[]) {
    this.written = [...earlier];
    this.prepared = [...earlier];
  }

  asSink(location: string): Sink<unknown> {
    return {
      location,
      writer: async () => {
        const open: unknown[] = [];
        return {
          write: (records) => {
            for (const record of copyValue(records)) {
              open.push(record);
              this.written.push(record);
            }
          },
          prepare: async () => {
            for (const record of open.splice(0)) this.prepared.push(record);
          },
        };
      },
    };
  }
}
