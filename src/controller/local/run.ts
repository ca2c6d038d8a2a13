import { Changes } from '../../platform/changes.ts';
import { systemClock } from '../../platform/clock.ts';
import type { Log } from '../../platform/log.ts';
import type { Report, Revision } from '../../spec/revision.ts';
import type { Status } from '../../spec/status.ts';
import type { Settings } from '../../spec/stream-job.ts';
import type { Desired } from '../pass.ts';
import { Supervisor } from '../supervisor.ts';
import type { ChildEvents } from './child.ts';
import { LocalDriver } from './driver.ts';
import { makeScratch } from './scratch.ts';
import { openService, type Service } from './service.ts';

export interface LocalRunOptions extends Pick<ChildEvents, 'started' | 'said'> {
  /** The module of the `tidemark` command. */
  main: string;
  log: Log;
  /** Called whenever the controller has looked at the job. */
  onProgress(status: Status, reports: Report[]): void;
}

export interface Wanted {
  revision: Revision;
  settings: Settings;
}

/** The controller for one job on this machine. It stands in for the API server too: it holds the spec and status. */
export class LocalRun {
  #desired: Desired;
  #driver: LocalDriver | undefined;
  #supervisor: Supervisor | undefined;
  readonly #changes = new Changes();
  #abandoned = false;

  constructor({ revision, settings }: Wanted) {
    const timeoutMs = settings.upgrade.timeout;
    this.#desired = { uid: revision.uid, generation: 1, revision, suspend: false, deleting: false, timeoutMs };
  }

  /** A port that reaches whichever JobManager has the job. */
  openRest(port: number): Promise<Service> {
    return openService(port, () => this.#driver?.routedPort);
  }

  /** Tells whether that is another revision than the one wanted so far. */
  apply({ revision, settings }: Wanted): boolean {
    if (revision.id === (this.#desired.revision as Revision).id) return false;
    this.#want({ revision, timeoutMs: settings.upgrade.timeout });
    return true;
  }

  /** Stops with a savepoint. */
  suspend(): void {
    this.#want({ suspend: true });
  }

  /** Ends at once. The latest checkpoint stays. */
  abandon(): void {
    this.#abandoned = true;
    this.#changes.notify();
  }

  /** Gives the last status once the job has come to rest or failed for good, and all its processes have ended. */
  async run({ main, log, onProgress, ...events }: LocalRunOptions): Promise<Status> {
    const { namespace, name, spec } = this.#desired.revision as Revision;
    const scratch = await makeScratch(`${spec.storage?.url}/${namespace}/${name}`);
    const driver: LocalDriver = new LocalDriver({
      ...events,
      main,
      folder: scratch.folder,
      desired: () => this.#desired,
      changed: () => supervisor.wake(),
      unheard: () => this.abandon(),
      looked: (ids) => {
        onProgress(
          driver.status,
          ids.flatMap((id) => supervisor.reportOf(id) ?? []),
        );
        this.#changes.notify();
      },
    });
    const supervisor = new Supervisor(driver, systemClock, log);
    this.#driver = driver;
    this.#supervisor = supervisor;
    supervisor.wake();
    void this.#changes.until(() => driver.status.owner).then(scratch.removeOthers);
    await this.#changes.until(() => this.#abandoned || isOver(driver.status));
    await supervisor.close();
    await driver.removeAll();
    await scratch.remove();
    return driver.status;
  }

  #want(change: Partial<Desired>): void {
    this.#desired = { ...this.#desired, ...change, generation: this.#desired.generation + 1 };
    this.#supervisor?.wake();
  }
}

function isOver({ phase }: Status): boolean {
  return phase === 'Finished' || phase === 'Suspended' || phase === 'Failed';
}
