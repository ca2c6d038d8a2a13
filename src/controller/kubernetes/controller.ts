import type { KubernetesObject } from '@kubernetes/client-node';
import { type Log, logTo } from '../../platform/log.ts';
import { Api, identityOf, type StreamJob } from './api.ts';
import { type Cluster, KubernetesDriver } from './driver.ts';
import { Mirror } from './mirror.ts';
import { LABELS, MANAGER } from './objects.ts';

export interface ControllerOptions {
  image: string | undefined;
  /** With none, all namespaces. */
  namespaces: string[];
  log: Log;
}

const OWN_KINDS = ['Deployment', 'Service', 'ConfigMap', 'Pod'] as const;

/** Watches StreamJobs and their objects, and gives each job a driver of its own, so that none delays another. */
export class Controller {
  /** It has seen all that exists, and acts. */
  ready = false;
  readonly #cluster: Cluster;
  readonly #log: Log;
  readonly #jobs: Mirror<StreamJob>[];
  /** By the uid of their job. */
  readonly #drivers = new Map<string, KubernetesDriver>();

  constructor({ image, namespaces, log }: ControllerOptions) {
    const api = new Api();
    const scopes = namespaces.length > 0 ? [...new Set(namespaces)] : [undefined];
    const labels = `${LABELS.manager}=${MANAGER}`;
    const wake = ({ metadata }: KubernetesObject): void =>
      this.#drivers.get(metadata?.labels?.[LABELS.uid] ?? '')?.supervisor.wake();
    const objects = scopes.flatMap((namespace) =>
      OWN_KINDS.map((kind) => new Mirror(api, { kind, namespace, labels }, log, wake)),
    );
    this.#log = log;
    this.#cluster = { api, image, objectsIn: (namespace) => objects.flatMap((mirror) => mirror.list(namespace)) };
    this.#jobs = scopes.map(
      (namespace) => new Mirror<StreamJob>(api, { kind: 'StreamJob', namespace }, log, (job) => this.#changed(job)),
    );

    void Promise.all([...objects, ...this.#jobs].map(({ synced }) => synced)).then(() => {
      this.ready = true;
      log.info(`Watching StreamJobs in ${namespaces.join(', ') || 'all namespaces'}.`);
      for (const job of this.#jobs.flatMap((mirror) => mirror.list())) this.#changed(job);
    });
  }

  get jobs(): StreamJob[] {
    return [...this.#drivers.values()].map(({ job }) => job);
  }

  #changed(changed: StreamJob): void {
    if (!this.ready) return;
    const { namespace, name } = identityOf(changed);
    const job = this.#jobs.map((mirror) => mirror.get(namespace, name)).find(Boolean);
    // After a gap in the watch, a job that was deleted and made again looks like one that was edited.
    for (const [uid, driver] of this.#drivers) {
      const other = identityOf(driver.job);
      if (other.namespace !== namespace || other.name !== name || uid === job?.metadata?.uid) continue;
      this.#drivers.delete(uid);
      void driver.close();
    }
    if (!job) return;
    const { uid } = identityOf(job);
    const log = logTo((level, message) => this.#log[level](`${namespace}/${name}: ${message}`));
    const driver = this.#drivers.get(uid) ?? new KubernetesDriver(this.#cluster, job, log);
    this.#drivers.set(uid, driver);
    driver.update(job);
  }
}
