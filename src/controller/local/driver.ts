import { randomBytes } from 'node:crypto';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { settingsOf } from '../../spec/manifest.ts';
import type { Revision } from '../../spec/revision.ts';
import type { Status } from '../../spec/status.ts';
import type { Desired } from '../pass.ts';
import type { Driver, Situation } from '../supervisor.ts';
import { Child, type ChildEvents } from './child.ts';
import { LOOPBACK, openService, type Service } from './service.ts';

export interface LocalOptions extends ChildEvents {
  /** The module of the `tidemark` command. */
  main: string;
  /** Scratch space. */
  folder: string;
  desired(): Desired;
  /** Called when there may be news, with the ids of the revisions that have processes. */
  looked(ids: string[]): void;
}

interface Processes {
  jobManager: Child;
  taskManagers: Child[];
  service: Service;
}

/** Runs a job's revisions as child processes of this one. */
export class LocalDriver implements Driver {
  status: Status = {};
  readonly #options: LocalOptions;
  readonly #token = process.env.TIDEMARK_TOKEN ?? randomBytes(24).toString('hex');
  readonly #revisions = new Map<string, Processes>();
  #routed: string | undefined;

  constructor(options: LocalOptions) {
    this.#options = options;
  }

  /** The port of the JobManager that REST calls should reach. */
  get routedPort(): number | undefined {
    return this.#revisions.get(this.#routed ?? '')?.jobManager.port;
  }

  observe(): Situation {
    this.#options.looked([...this.#revisions.keys()]);
    const deployed = [...this.#revisions].map(([id, { jobManager }]) => ({
      id,
      address: jobManager.port === undefined ? undefined : `${LOOPBACK}:${jobManager.port}`,
    }));
    return {
      desired: this.#options.desired(),
      status: this.status,
      deployed,
      routed: this.#routed,
      token: this.#token,
    };
  }

  store(status: Status): void {
    this.status = status;
    this.#options.looked([...this.#revisions.keys()]);
  }

  async create(revision: Revision): Promise<void> {
    if (this.#revisions.has(revision.id)) return;
    const { parallelism, taskManager } = settingsOf(revision.spec);
    const folder = join(this.#options.folder, revision.id);
    const file = join(folder, 'revision.json');
    await mkdir(folder, { recursive: true });
    await writeFile(file, JSON.stringify(revision));
    const service = await openService(0, () => this.#revisions.get(revision.id)?.jobManager.port);
    const start = (name: string, ...args: string[]): Child => {
      const command = [this.#options.main, ...args, '--host', LOOPBACK, '--port', '0'];
      return new Child(name, command, { ...process.env, TIDEMARK_TOKEN: this.#token }, this.#options);
    };
    const jobManager = start('JobManager', 'jobmanager', '--revision', file);
    const taskManagers = Array.from({ length: Math.ceil(parallelism / taskManager.slots) }, (_, index) => {
      const name = `TaskManager ${index + 1}`;
      const flags = {
        name,
        jobmanager: `${LOOPBACK}:${service.port}`,
        slots: taskManager.slots,
        'work-dir': join(folder, String(index + 1)),
      };
      return start(
        name,
        'taskmanager',
        ...Object.entries(flags).flatMap(([flag, value]) => [`--${flag}`, String(value)]),
      );
    });
    this.#revisions.set(revision.id, { jobManager, taskManagers, service });
  }

  async remove(id: string): Promise<void> {
    const processes = this.#revisions.get(id);
    if (!processes) return;
    await Promise.all([processes.jobManager, ...processes.taskManagers].map((child) => child.stop()));
    processes.service.close();
    this.#revisions.delete(id);
    await rm(join(this.#options.folder, id), { recursive: true, force: true });
  }

  route(id: string): void {
    this.#routed = id;
  }

  async removeAll(): Promise<void> {
    await Promise.all([...this.#revisions.keys()].map((id) => this.remove(id)));
  }
}
