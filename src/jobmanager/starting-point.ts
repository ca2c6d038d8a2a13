import type { Graph } from '../api/graph.ts';
import { checkCompatibility } from '../checkpoint/compatibility.ts';
import { type Head, latestCheckpoint } from '../checkpoint/head.ts';
import { type Metadata, readMetadata } from '../checkpoint/metadata.ts';
import { TidemarkError } from '../platform/errors.ts';
import type { Settings } from '../spec/stream-job.ts';
import type { Storage } from '../storage/storage.ts';

const DEFAULT_KEY_GROUPS = 128;

export interface StartingPoint {
  metadata: Metadata | undefined;
  keyGroups: number;
}

/** Reads the latest checkpoint, if there is one, and throws unless this job can go on from it. */
export async function startingPoint(
  storage: Storage,
  head: Head,
  graph: Graph,
  settings: Settings,
): Promise<StartingPoint> {
  const latest = latestCheckpoint(head);
  const metadata = latest && (await readMetadata(storage, latest.metadata));
  if (metadata) checkCompatibility(metadata, graph.shapes, settings.restore.allowDroppedState);
  const wanted = settings.state.keyGroups;
  const keyGroups = metadata?.keyGroups ?? wanted ?? DEFAULT_KEY_GROUPS;
  if (wanted !== undefined && wanted !== keyGroups) {
    throw new TidemarkError(
      'IncompatibleState',
      `The job's state has ${keyGroups} key groups, which is fixed at its first start. Set state.keyGroups back to that.`,
    );
  }
  if (settings.parallelism > keyGroups) {
    throw new TidemarkError(
      'InvalidSpec',
      `The parallelism is ${settings.parallelism}, but cannot be more than the job's ${keyGroups} key groups. ` +
        'Lower it, or give a new job more in state.keyGroups.',
    );
  }
  return { metadata, keyGroups };
}

/** Some source has no stored positions, and would not start at the same place twice. */
export function hasUnpinnedSource(graph: Graph, stored: Metadata | undefined): boolean {
  const isNew = (name: string): boolean => !stored?.steps.some((step) => step.name === name);
  return graph.named.some(({ name, role }) => role.type === 'source' && role.settings.source.startMoves && isNew(name));
}
