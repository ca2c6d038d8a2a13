import type { Graph } from '../api/graph.ts';
import type { Link } from '../network/link.ts';
import type { Problem } from '../platform/errors.ts';
import type { Storage } from '../storage/storage.ts';
import type { FromSlot, Load, ToSlot } from './protocol.ts';
import { Slot, type SlotHost } from './slot.ts';

export interface SlotServerHost extends Pick<SlotHost, 'network' | 'folder' | 'cacheBytes' | 'clock' | 'log'> {
  taskManager: string;
  load(message: Load): Promise<{ graph: Graph; storage: Storage }>;
  explain(error: unknown): Problem;
}

/** A slot's side of its link to the JobManager, from loading the code to the end of its one epoch. */
export class SlotServer {
  slot: Slot | undefined;
  /** Resolves when the link has closed, and the tasks with it. */
  readonly closed: Promise<void>;
  readonly #link: Link<ToSlot, FromSlot>;
  readonly #host: SlotServerHost;
  #loaded: (Awaited<ReturnType<SlotServerHost['load']>> & Pick<Load, 'backend'>) | undefined;

  constructor(link: Link<ToSlot, FromSlot>, host: SlotServerHost) {
    this.#link = link;
    this.#host = host;
    this.closed = new Promise((resolve) =>
      link.listen(
        (message) => this.#receive(message),
        () => resolve(this.slot?.close()),
      ),
    );
  }

  readonly fail = (error: unknown): void => this.#link.send({ type: 'failed', problem: this.#host.explain(error) });

  #receive(message: ToSlot): void {
    if (message.type === 'load') this.#load(message).catch(this.fail);
    else if (message.type !== 'deploy') this.slot?.receive(message);
    else {
      const { graph, storage, backend } = this.#loaded!;
      const tell = (reply: FromSlot): void => this.#link.send(reply);
      const log = { ...this.#host.log, warn: (text: string) => tell({ type: 'warning', message: text }) };
      this.slot = new Slot(graph, message, { ...this.#host, storage, backend, log, tell, fail: this.fail });
    }
  }

  async #load(message: Load): Promise<void> {
    const { taskManager, network } = this.#host;
    this.#loaded = { ...(await this.#host.load(message)), backend: message.backend };
    this.#link.send({
      type: 'offer',
      taskManager,
      address: network.address,
      fingerprint: this.#loaded.graph.fingerprint,
    });
  }
}
