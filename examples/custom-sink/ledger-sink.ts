import { DatabaseSync } from 'node:sqlite';
import type { Sink } from 'tidemark';

export interface Entry {
  id: number;
  amount_paise: number;
}

/** Readers use `entries`. A row waits in `staged` until its checkpoint is complete. */
export function openLedger(path: string): DatabaseSync {
  const database = new DatabaseSync(path, { timeout: 30_000 });
  database.exec(`
    CREATE TABLE IF NOT EXISTS entries (id INTEGER, amount_paise INTEGER);
    CREATE TABLE IF NOT EXISTS staged (owner TEXT, epoch INTEGER, batch TEXT, id INTEGER, amount_paise INTEGER);
  `);
  return database;
}

function atomically(database: DatabaseSync, change: () => void): void {
  database.exec('BEGIN IMMEDIATE');
  try {
    change();
    database.exec('COMMIT');
  } finally {
    if (database.isTransaction) database.exec('ROLLBACK');
  }
}

/** Adds entries to a SQLite database, exactly once. A transaction is the name of a batch of staged rows. */
export function ledgerSink(path: string): Sink<Entry, string> {
  return {
    location: path,

    async writer({ jobId, step, epoch, task }) {
      const database = openLedger(path);
      const stage = database.prepare('INSERT INTO staged VALUES (?, ?, ?, ?, ?)');
      const owner = `${jobId}/${step}`;
      let batch: string | undefined;
      let batches = 0;
      return {
        write(entries) {
          batch ??= `${owner}/${epoch}/${task}/${batches++}`;
          atomically(database, () => {
            for (const { id, amount_paise } of entries) stage.run(owner, epoch, batch!, id, amount_paise);
          });
        },
        async prepare() {
          const closed = batch;
          batch = undefined;
          return closed;
        },
        close: async () => database.close(),
      };
    },

    async committer({ jobId, step }) {
      const database = openLedger(path);
      const publish = database.prepare('INSERT INTO entries SELECT id, amount_paise FROM staged WHERE batch = ?');
      const unstage = database.prepare('DELETE FROM staged WHERE batch = ?');
      const discard = database.prepare('DELETE FROM staged WHERE owner = ? AND epoch = ?');
      return {
        // The rows move in one step, so a second commit finds nothing to move.
        async commit(prepared) {
          atomically(database, () => {
            for (const { transaction } of prepared) {
              publish.run(transaction);
              unstage.run(transaction);
            }
          });
        },
        async abandon(epochs) {
          for (const { epoch } of epochs) discard.run(`${jobId}/${step}`, epoch);
        },
        close: async () => database.close(),
      };
    },
  };
}
