import { createReadStream } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { RocksDatabase } from '@harperfast/rocksdb-js';
import type { Cut, Store, StoreEntry, StoreKey } from './store.ts';

const WARNINGS_ONLY = 2;

/** The RocksDB backend. Its folder is scratch space: only what a checkpoint uploads lasts. */
export class RocksStore implements Store {
  readonly #database: RocksDatabase;
  readonly #folder: string;
  #cuts = 0;

  /** Opens the files that are in the folder, if any. */
  constructor(folder: string) {
    this.#folder = folder;
    this.#database = RocksDatabase.open(folder, {
      disableWAL: true,
      encoding: 'binary',
      keyEncoder: {
        writeKey: (key, target, start) => start + target.write(key as string, start, 'latin1'),
        readKey: (source, start, end) => source.toString('latin1', start, end) as never,
      },
      maxWriteBufferNumber: 2,
      maxWriteBufferSizeToMaintain: 1,
      infoLogLevel: WARNINGS_ONLY,
    });
  }

  get(key: StoreKey): Buffer | undefined {
    return this.#database.getBinarySync(key) as Buffer | undefined;
  }

  put(key: StoreKey, value: Buffer): void {
    this.#database.putSync(key, value);
  }

  delete(key: StoreKey): void {
    this.#database.removeSync(key);
  }

  page(from: StoreKey, to: StoreKey, limit: number): StoreEntry[] {
    const page: StoreEntry[] = [];
    for (const { key, value } of this.#database.getRange({ start: from, end: to })) {
      if (page.push([key as string, value as Buffer]) === limit) break;
    }
    return page;
  }

  async cut(): Promise<Cut> {
    const folder = `${this.#folder}-cut-${this.#cuts++}`;
    await this.#database.createCheckpoint(folder);
    const entries = await readdir(folder, { withFileTypes: true });
    return {
      files: entries
        .filter((entry) => entry.isFile())
        .map(({ name }) => ({
          name,
          immutable: /\.(sst|blob)$/.test(name),
          read: () => createReadStream(join(folder, name), { highWaterMark: 256 * 1024 }),
        })),
      release: () => rm(folder, { recursive: true, force: true }),
    };
  }

  async close(): Promise<void> {
    this.#database.close();
    await rm(this.#folder, { recursive: true, force: true });
  }
}
