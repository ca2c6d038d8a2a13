import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { bundleJob } from '../../loader/bundle.ts';
import { sleep, systemClock } from '../../platform/clock.ts';
import { configMapsOf, type Overrides, readManifest, settingsOf, withCodeInline } from '../../spec/manifest.ts';
import type { Revision } from '../../spec/revision.ts';
import type { Settings, StreamJobSpec } from '../../spec/stream-job.ts';
import { revisionOf } from '../revision.ts';

export interface ProjectOptions extends Overrides {
  /** Stands in for the manifest's own. */
  storage: string;
  /** For a manifest that names none. */
  backend?: 'heap';
  uid: string;
  fresh?: string;
}

const POLL_MS = 200;
/** File times come from a coarser clock than `Date.now`. */
const FILE_CLOCK_LAG_MS = 20;

/** A manifest and the code that it points to, as they are on disk. */
export class Project {
  readonly #file: string;
  readonly #options: ProjectOptions;
  readonly #watched = new Set<string>();
  #readAtMs = 0;
  #seen = '';

  constructor(file: string, options: ProjectOptions) {
    this.#file = file;
    this.#options = options;
    this.#watched.add(resolve(file));
  }

  async read(): Promise<{ revision: Revision; settings: Settings }> {
    const { storage, backend, uid, fresh } = this.#options;
    this.#readAtMs = Date.now();
    const manifest = await readManifest(this.#file, this.#options);
    const spec: StreamJobSpec = { ...withCodeInline(manifest.spec, configMapsOf(manifest)), storage: { url: storage } };
    if (backend) spec.state = { backend, ...spec.state };
    const { file, ...job } = spec.job;
    if (file !== undefined) {
      this.#watched.add(file);
      // The revision gets a copy, so that a process that is replaced later runs the same code as the others.
      const { code, inputs } = await bundleJob({ file });
      for (const input of inputs) if (!input.includes('node_modules')) this.#watched.add(input);
      spec.job = { ...job, inline: code };
    }
    const { namespace, name } = manifest;
    return { revision: revisionOf({ namespace, name, uid, fresh, spec }), settings: settingsOf(spec) };
  }

  /** Resolves when a file has been saved since the last `read`, and has then been left alone for a moment. */
  async saved(signal: AbortSignal): Promise<void> {
    for (let previous = ''; ; await sleep(systemClock, POLL_MS, signal)) {
      // Polling sees every way in which editors save, on every file system.
      const files = await Promise.all([...this.#watched].map((file) => stat(file).catch(() => undefined)));
      const times = files.map((file) => file?.ctimeMs ?? 0);
      const now = times.join();
      if (now === previous && now !== this.#seen && Math.max(...times) >= this.#readAtMs - FILE_CLOCK_LAG_MS) {
        this.#seen = now;
        return;
      }
      previous = now;
    }
  }
}
