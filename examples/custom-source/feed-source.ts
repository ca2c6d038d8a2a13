import { setTimeout } from 'node:timers/promises';
import type { Source } from 'tidemark';

/** What `GET /entries?account=N&from=N` gives. `GET /accounts` gives the accounts' numbers. */
export interface Page<T> {
  entries: T[];
  /** The account has no entries after these, and never will. */
  closed: boolean;
}

const POLL_MS = 200;

/** Reads an HTTP feed. Each account is a partition, and a position is how many of its entries have been read. */
export function feedSource<T>(url: string): Source<T, number> {
  return {
    location: url,
    async open({ signal }) {
      async function get<Body>(path: string): Promise<Body> {
        const response = await fetch(url + path, { signal });
        if (!response.ok) throw new Error(`${url}${path} answered ${response.status}.`);
        return (await response.json()) as Body;
      }
      return {
        async partitions() {
          const accounts = await get<number[]>('/accounts');
          return accounts.map((account) => ({ id: String(account), ordinal: account, start: 0 }));
        },
        async *read(account, position) {
          for (;;) {
            const { entries, closed } = await get<Page<T>>(`/entries?account=${account}&from=${position}`);
            position += entries.length;
            yield { records: entries, position, caughtUp: entries.length === 0 };
            if (closed) return;
            if (entries.length === 0) await setTimeout(POLL_MS, undefined, { signal });
          }
        },
      };
    },
  };
}
