import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { CoreV1Event, KubernetesObject, V1ConfigMap, V1Pod, V1Service } from '@kubernetes/client-node';
import { systemClock } from '../../platform/clock.ts';
import { messageOf } from '../../platform/errors.ts';
import type { Log } from '../../platform/log.ts';
import type { Revision } from '../../spec/revision.ts';
import type { Status } from '../../spec/status.ts';
import { API_VERSION } from '../../spec/stream-job.ts';
import type { Desired } from '../pass.ts';
import { type Driver, type Situation, Supervisor } from '../supervisor.ts';
import { type Api, identityOf, type StreamJob } from './api.ts';
import { desiredOf } from './desired.ts';
import { Mirror } from './mirror.ts';
import {
  type Identity,
  LABELS,
  MANAGER,
  restService,
  restServiceName,
  revisionObjects,
  TOKEN_KEY,
  tokenSecret,
  tokenSecretName,
} from './objects.ts';
import { processesOf, revisionIdOf } from './processes.ts';

const FINALIZER = 'tidemark.dev/savepoint';

/** A status that differs only in its figures and wording is written no more often than this. */
const PROGRESS_INTERVAL_MS = 5000;

export interface Cluster {
  api: Api;
  /** The image of jobs that name none. */
  image: string | undefined;
  /** The controller's own objects in a namespace, pods included. */
  objectsIn(namespace: string): KubernetesObject[];
}

/** Runs one StreamJob as pods. */
export class KubernetesDriver implements Driver {
  readonly supervisor: Supervisor;
  readonly #cluster: Cluster;
  readonly #identity: Identity;
  readonly #log: Log;
  #job: StreamJob;
  /** The job as the present pass saw it. A write is compared with this, and not with whatever came since. */
  #observed: StreamJob;
  #desired: { version: string; value: Desired } | undefined;
  #code: { name: string; mirror: Mirror<V1ConfigMap> } | undefined;
  #token: string | undefined;
  #storedAtMs = 0;
  #flush: NodeJS.Timeout | undefined;

  constructor(cluster: Cluster, job: StreamJob, log: Log) {
    this.#cluster = cluster;
    this.#identity = identityOf(job);
    this.#job = this.#observed = job;
    this.#log = log;
    this.supervisor = new Supervisor(this, systemClock, log);
  }

  get job(): StreamJob {
    return this.#job;
  }

  /** Takes a job from the watch or from the reply to a write, whichever is ahead. */
  update(job: StreamJob | undefined): void {
    const version = ({ metadata }: StreamJob): bigint => BigInt(metadata!.resourceVersion!);
    if (job && version(job) > version(this.#job)) this.#job = job;
    this.supervisor.wake();
  }

  async close(): Promise<void> {
    await this.supervisor.close();
    clearTimeout(this.#flush);
    this.#code?.mirror.close();
  }

  async observe(): Promise<Situation> {
    const { finalizers = [], deletionTimestamp } = this.#job.metadata!;
    if (!deletionTimestamp && !finalizers.includes(FINALIZER)) {
      this.update(await this.#cluster.api.setFinalizers(this.#job, [...finalizers, FINALIZER]));
    }
    this.#observed = this.#job;
    const desired = await this.#readDesired(this.#observed);
    const deployed = processesOf(this.#objects(), this.#objects('Pod') as V1Pod[]);
    if (deployed.length > 0) this.#token ??= await this.#readToken();
    const rest = this.#objects().find(({ metadata }) => metadata?.name === restServiceName(this.#identity));
    const routed = (rest as V1Service | undefined)?.spec?.selector?.[LABELS.revision];
    return { desired, status: this.#observed.status ?? {}, deployed, routed, token: this.#token ?? '' };
  }

  async store(status: Status): Promise<void> {
    const before = this.#observed.status ?? {};
    const waitMs = this.#storedAtMs + PROGRESS_INTERVAL_MS - Date.now();
    clearTimeout(this.#flush);
    if (waitMs > 0 && isDeepStrictEqual(essenceOf(before), essenceOf(status))) {
      this.#flush = setTimeout(() => this.supervisor.wake(), waitMs);
      return;
    }
    this.update(await this.#cluster.api.setStatus(this.#observed, status));
    this.#storedAtMs = Date.now();
    if (headlineOf(before) !== headlineOf(status)) this.#announce(status);
  }

  /** What exists is left alone, so that a revision keeps its image when the operator's changes. */
  async create(revision: Revision): Promise<void> {
    const { api, image } = this.#cluster;
    const stored = await this.#readToken();
    this.#token = stored ?? this.#token ?? randomBytes(32).toString('base64url');
    if (!stored) await api.create(tokenSecret(this.#identity, this.#token));
    const nameOf = ({ kind, metadata }: KubernetesObject): string => `${kind}/${metadata?.name}`;
    const present = new Set(this.#objects().map(nameOf));
    for (const object of revisionObjects(revision, image)) if (!present.has(nameOf(object))) await api.apply(object);
  }

  async remove(id: string): Promise<void> {
    const parts = this.#objects().filter((object) => revisionIdOf(object) === id);
    await Promise.all(parts.map((part) => this.#cluster.api.delete(part)));
  }

  route(id: string): Promise<void> {
    return this.#cluster.api.apply(restService(this.#identity, id));
  }

  async release(): Promise<void> {
    const { finalizers = [] } = this.#job.metadata!;
    const others = finalizers.filter((finalizer) => finalizer !== FINALIZER);
    if (others.length < finalizers.length) this.update(await this.#cluster.api.setFinalizers(this.#job, others));
  }

  /** This job's pods or, with no kind, all else that it has. */
  #objects(kind?: 'Pod'): KubernetesObject[] {
    const { namespace, uid } = this.#identity;
    return this.#cluster
      .objectsIn(namespace)
      .filter((object) => object.metadata?.labels?.[LABELS.uid] === uid && (object.kind === 'Pod') === Boolean(kind));
  }

  async #readDesired(job: StreamJob): Promise<Desired> {
    const { api, image } = this.#cluster;
    const { namespace } = this.#identity;
    const name = job.spec.job.configMap?.name;
    if (this.#code?.name !== name) {
      this.#code?.mirror.close();
      this.#code = undefined;
      if (name) {
        // One watch for each, since mirroring every ConfigMap of a cluster would take much memory.
        const selection = { kind: 'ConfigMap', namespace, fields: `metadata.name=${name}` } as const;
        this.#code = { name, mirror: new Mirror(api, selection, this.#log, () => this.supervisor.wake()) };
      }
    }
    await this.#code?.mirror.synced;
    const code = this.#code?.mirror.get(namespace, this.#code.name);
    const version = [job.metadata!.generation, job.metadata!.deletionTimestamp, code?.metadata?.resourceVersion].join();
    if (this.#desired?.version !== version) {
      this.#desired = { version, value: desiredOf(job, code && (code.data ?? {}), image) };
    }
    return this.#desired.value;
  }

  /** The Secret of an earlier StreamJob of this name is about to be collected, so it does not count. */
  async #readToken(): Promise<string | undefined> {
    const { namespace, name, uid } = this.#identity;
    const { metadata, data } = (await this.#cluster.api.secret(namespace, tokenSecretName(this.#identity))) ?? {};
    const ours = metadata?.labels?.[LABELS.job] === name && (metadata.ownerReferences?.[0]?.uid ?? uid) === uid;
    return ours ? Buffer.from(data?.[TOKEN_KEY] ?? '', 'base64').toString() : undefined;
  }

  #announce({ conditions = [], phase }: Status): void {
    const { type, reason, message } = conditions.at(-1)!;
    const { namespace, name } = this.#identity;
    const warning = type === 'Stalled' || phase === 'Recovering' || reason === 'Takeover';
    this.#log[warning ? 'warn' : 'info'](`${phase}: ${message}`);
    const event: CoreV1Event = {
      apiVersion: 'v1',
      kind: 'Event',
      metadata: { namespace, name: `${name}.${randomBytes(8).toString('hex')}` },
      involvedObject: { apiVersion: API_VERSION, kind: 'StreamJob', ...this.#identity },
      type: warning ? 'Warning' : 'Normal',
      reason,
      message: message.slice(0, 1000),
      source: { component: MANAGER },
      firstTimestamp: new Date(),
      lastTimestamp: new Date(),
      count: 1,
    };
    this.#cluster.api.create(event).catch((error: unknown) => this.#log.info(messageOf(error)));
  }
}

function headlineOf({ conditions = [] }: Status): string {
  return conditions.map(({ type, status, reason }) => [type, status, reason]).join();
}

/** The part of a status on which decisions rest. */
function essenceOf(status: Status): unknown {
  const { lastCheckpoint, records: _records, warnings: _warnings, restarts: _restarts, ...decisive } = status;
  return { ...decisive, lastCheckpoint: lastCheckpoint !== undefined, conditions: headlineOf(status) };
}
