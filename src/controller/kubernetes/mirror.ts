import { type KubernetesObject, ListWatch, Watch } from '@kubernetes/client-node';
import type { Log } from '../../platform/log.ts';
import { API_VERSION } from '../../spec/stream-job.ts';
import { type Api, explain } from './api.ts';

export interface Selection {
  kind: 'StreamJob' | 'Deployment' | 'Service' | 'ConfigMap' | 'Pod';
  /** With none, all namespaces. */
  namespace: string | undefined;
  labels?: string;
  fields?: string;
}

const LONGEST_RETRY_MS = 10_000;

/** A local copy of some objects, kept current by a watch that outlasts API server restarts. */
export class Mirror<Item extends KubernetesObject> {
  /** Resolves once the first list is in. Until then, that an object is absent means nothing. */
  readonly synced: Promise<void>;
  readonly #cache: ListWatch<Item>;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(api: Api, selection: Selection, log: Log, onChange: (item: Item) => void) {
    const { kind, namespace, labels, fields } = selection;
    const apiVersion = { StreamJob: API_VERSION, Deployment: 'apps/v1' }[kind as string] ?? 'v1';
    const root = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
    const path = `${root}${namespace ? `/namespaces/${namespace}` : ''}/${kind.toLowerCase()}s`;
    let failures = 0;
    let listed: () => void;
    this.synced = new Promise((resolve) => {
      listed = resolve;
    });

    const list = async () => {
      const _ = undefined;
      const all = await api.objects.list<Item>(apiVersion, kind, namespace, _, _, _, fields, labels);
      // The items of a list do not say what they are, though those of a watch do.
      for (const item of all.items) Object.assign(item, { apiVersion, kind });
      // The cache takes the items in before the event loop turns.
      setImmediate(listed);
      return all;
    };
    this.#cache = new ListWatch(path, new Watch(api.config), list, false, labels, fields);
    this.#cache.on('change', (item) => {
      failures = 0;
      if (item.metadata) item.metadata.managedFields = undefined;
      // The cache tells of a deletion in a new list before it has taken that list in.
      queueMicrotask(() => onChange(item));
    });
    this.#cache.on('error', (error) => {
      if (this.#closed) return;
      log.warn(`Cannot watch ${path}: ${explain(error)}. Trying again.`);
      clearTimeout(this.#retry);
      this.#retry = setTimeout(() => this.#cache.start(), Math.min(250 * 2 ** failures++, LONGEST_RETRY_MS));
    });
    void this.#cache.start();
  }

  get(namespace: string, name: string): Item | undefined {
    return this.#cache.get(name, namespace);
  }

  list(namespace?: string): readonly Item[] {
    return this.#cache.list(namespace);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#retry);
    void this.#cache.stop();
  }
}
