import {
  ApiException,
  CoreV1Api,
  CustomObjectsApi,
  KubeConfig,
  type KubernetesObject,
  KubernetesObjectApi,
  PatchStrategy,
  type V1Secret,
} from '@kubernetes/client-node';
import { codeOf, messageOf, TidemarkError } from '../../platform/errors.ts';
import type { Status } from '../../spec/status.ts';
import { GROUP, PLURAL, type StreamJobSpec, VERSION } from '../../spec/stream-job.ts';
import { type Identity, MANAGER } from './objects.ts';

export interface StreamJob extends KubernetesObject {
  spec: StreamJobSpec;
  status?: Status;
}

export function identityOf({ metadata }: KubernetesObject): Identity {
  return { namespace: metadata!.namespace!, name: metadata!.name!, uid: metadata!.uid! };
}

/** The API server's own words, without the client's dump of headers. */
export function explain(error: unknown): string {
  if (!(error instanceof ApiException)) return messageOf((error as Error | undefined)?.cause ?? error);
  try {
    return (typeof error.body === 'string' ? JSON.parse(error.body) : error.body).message;
  } catch {
    return `the API server answered ${error.code}`;
  }
}

/** Every call that the controller makes to the API server, watches aside. The chart's RBAC rules allow just these. */
export class Api {
  readonly config = new KubeConfig();
  readonly objects: KubernetesObjectApi;
  readonly #core: CoreV1Api;
  readonly #custom: CustomObjectsApi;

  constructor() {
    this.config.loadFromDefault();
    // With no kubeconfig and outside a pod, the client makes up a server on localhost.
    if (this.config.getCurrentContext() === 'loaded-context' || !this.config.getCurrentCluster()) {
      throw new TidemarkError('InvalidSpec', 'Cannot find a cluster. Run the operator in a pod, or set KUBECONFIG.');
    }
    this.objects = KubernetesObjectApi.makeApiClient(this.config);
    this.#core = this.config.makeApiClient(CoreV1Api);
    this.#custom = this.config.makeApiClient(CustomObjectsApi);
  }

  /** Without force, so that somebody else's object of the same name is refused and not overwritten. */
  async apply(object: KubernetesObject): Promise<void> {
    const call = this.objects.patch(object, undefined, undefined, MANAGER, false, PatchStrategy.ServerSideApply);
    await attempt('apply', object, call);
  }

  async create(object: KubernetesObject): Promise<void> {
    await attempt('create', object, this.objects.create(object));
  }

  async delete({ apiVersion, kind, metadata }: KubernetesObject): Promise<void> {
    const object = { apiVersion, kind, metadata };
    await attempt('delete', object, this.objects.delete(object).catch(unlessMissing));
  }

  secret(namespace: string, name: string): Promise<V1Secret | undefined> {
    const call = this.#core.readNamespacedSecret({ namespace, name }).catch(unlessMissing);
    return attempt('read', { kind: 'Secret', metadata: { name } }, call);
  }

  /** Refused if the job has changed since it was read, so a controller with an old view overwrites nothing. */
  setStatus(job: StreamJob, status: Status): Promise<StreamJob> {
    const call = this.#custom.patchNamespacedCustomObjectStatus(patchOf(job, '/status', status));
    return attempt('write the status of', job, call);
  }

  setFinalizers(job: StreamJob, finalizers: string[]): Promise<StreamJob | undefined> {
    const call = this.#custom.patchNamespacedCustomObject(patchOf(job, '/metadata/finalizers', finalizers));
    return attempt('set the finalizers of', job, call.catch(unlessMissing));
  }
}

function patchOf(job: StreamJob, path: string, value: unknown) {
  const { namespace, name } = identityOf(job);
  const body = [
    { op: 'replace', path: '/metadata/resourceVersion', value: job.metadata!.resourceVersion },
    { op: 'add', path, value },
  ];
  return { group: GROUP, version: VERSION, plural: PLURAL, namespace, name, body, fieldManager: MANAGER };
}

function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== 404) throw error;
}

async function attempt<Result>(verb: string, object: KubernetesObject, call: Promise<Result>): Promise<Result> {
  try {
    return await call;
  } catch (cause) {
    throw new Error(`Cannot ${verb} ${object.kind} ${object.metadata?.name}: ${explain(cause)}`, { cause });
  }
}
