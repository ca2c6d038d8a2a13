import { completeSavepoint, dropSavepoint, isOwner } from '../checkpoint/head.ts';
import type { Lease, LeaseHost } from '../checkpoint/lease.ts';
import { removeUnusedFiles } from '../checkpoint/retention.ts';
import { copySavepoint } from '../checkpoint/savepoint.ts';
import { messageOf, problemOf } from '../platform/errors.ts';
import type { Owner } from '../spec/revision.ts';

/** Copies the savepoints that `head` owes and deletes unused files, in the background, one thing at a time. */
export class Housekeeper {
  readonly #owner: Owner;
  readonly #host: LeaseHost;
  #next: Lease | undefined;
  #working: Promise<void> | undefined;

  constructor(owner: Owner, host: LeaseHost) {
    this.#owner = owner;
    this.#host = host;
  }

  /** Resolves when there is no more to do for now. What fails is tried again at the next call. */
  tidy(lease: Lease): Promise<void> {
    this.#next = lease;
    this.#working ??= this.#work();
    return this.#working;
  }

  async #work(): Promise<void> {
    for (let lease = this.#next; lease; lease = this.#next) {
      this.#next = undefined;
      await this.#tidyOnce(lease).catch(this.#warn);
    }
    this.#working = undefined;
  }

  readonly #warn = (error: unknown): void => this.#host.log.warn(messageOf(error));

  async #tidyOnce(lease: Lease): Promise<void> {
    const { storage, log } = this.#host;
    const owns = (): boolean => !lease.fenced && isOwner(lease.head, this.#owner);
    // This goes first, because the processes of a suspended job go as soon as its savepoint is complete.
    if (owns() && lease.written) await removeUnusedFiles(storage, lease.head).catch(this.#warn);
    for (const savepoint of lease.head.savepoints.filter(({ complete }) => !complete)) {
      if (!owns()) return;
      let settle = completeSavepoint;
      try {
        await copySavepoint(storage, savepoint);
      } catch (error) {
        if (problemOf(error).reason !== 'DamagedState') throw error;
        // Left owed, it would hold up all later savepoints and all clean-up.
        log.warn(`Giving up savepoint ${savepoint.id}. ${messageOf(error)}`);
        settle = dropSavepoint;
      }
      // After a handover, `head` is the successor's to write.
      await lease.update((head) => (owns() ? settle(head, savepoint.id) : head));
    }
  }
}
