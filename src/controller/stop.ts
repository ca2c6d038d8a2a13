import type { Revision } from '../spec/revision.ts';
import { type Outcome, ready, troubleOf, waiting } from './outcome.ts';
import type { Pass } from './pass.ts';

/** A JobManager that is silent this long is not waited for, when another stands ready. */
export const SILENCE_MS = 10_000;

/** Deletion waits no longer than this for its savepoint. */
export const DELETION_MS = 60_000;

/** Chooses the savepoint's id. The status is stored before any action, so every later request carries the same. */
export function beginStop(pass: Pass, purpose: string, successor?: Revision): void {
  const { turn } = pass.status.owner!;
  pass.status.stop ??= {
    savepoint: `${pass.now.replace(/[-:]|\.\d+/g, '')}-${turn}-${purpose}`,
    turn,
    successor: successor && { revision: successor.id, code: successor.code },
    since: pass.now,
  };
}

/**
 * Sees a recorded stop through, whatever the spec says by now, since a request cannot be taken back.
 * Tells whether the successor has to take over without a savepoint.
 */
export function pursueStop(pass: Pass): { takeover: boolean } {
  const { status, holder } = pass;
  if (!status.stop) return { takeover: false };
  const { turn, savepoint, successor, since } = status.stop;
  const late = pass.overdue(since);
  if (successor && !pass.find(successor.revision)?.report?.ready) {
    // The old revision must not stop for one that cannot run.
    if (late || successor.revision !== pass.wanted?.id) status.stop = undefined;
    return { takeover: false };
  }
  const silent = !holder || (holder.silentSinceMs !== undefined && pass.overdue(holder.silentSinceMs, SILENCE_MS));
  if (successor && (late || silent)) {
    pass.actions.push({ type: 'claim', id: successor.revision, request: { turn } });
    return { takeover: true };
  }
  if (holder?.report) {
    const request = { turn, savepoint, successor: successor && { uid: pass.desired.uid, ...successor } };
    pass.actions.push({ type: 'stop', id: holder.id, request });
  }
  if (late) status.stop = undefined;
  return { takeover: false };
}

/** Suspends or deletes: stops with a savepoint if that can be done in time, then frees the processes. */
export function windDown(pass: Pass): Outcome {
  const { status, desired, holder } = pass;
  const phase = desired.deleting ? 'Deleting' : 'Suspending';
  const running = status.owner?.state === 'running' && !pass.takenOver;
  const copying = status.lastSavepoint?.complete === false && !pass.takenOver;
  const allowedMs = desired.deleting ? Math.min(desired.timeoutMs, DELETION_MS) : desired.timeoutMs;

  if (holder && (running || copying)) {
    const outcome = waiting(pass, phase, phase, 'Stopping with a savepoint.', troubleOf(pass, holder));
    if (!pass.overdue(status.step!.since, allowedMs)) {
      // A handover that was asked for may still happen. Its successor is then stopped in its turn.
      if (status.stop?.successor && !pass.find(status.stop.successor.revision)?.report?.ready) status.stop = undefined;
      if (running) beginStop(pass, desired.deleting ? 'delete' : 'suspend');
      pursueStop(pass);
      pass.keepOnly(holder.id, status.stop?.successor?.revision);
      // A job that failed for good can still be stopped, so its problem does not stall this.
      return { ...outcome, condition: 'Reconciling' };
    }
  } else pass.enter(phase);

  pass.keepOnly();
  status.stop = undefined;
  status.stableRevision = undefined;
  if (desired.deleting) pass.actions.push({ type: 'release' });
  const message = restingPlace(pass, running || copying);
  if (desired.deleting) return { phase, condition: 'Reconciling', reason: 'Deleted', message };
  return ready(status.owner?.state === 'finished' ? 'Finished' : 'Suspended', message);
}

function restingPlace({ status, takenOver }: Pass, gaveUp: boolean): string {
  const { lastCheckpoint, lastSavepoint } = status;
  if (takenOver) return 'Stopped. Another StreamJob has the job.';
  if (status.owner?.state === 'finished') return 'The job had finished.';
  if (!lastCheckpoint) return 'Stopped before the first checkpoint.';
  return !gaveUp && lastSavepoint?.checkpointId === lastCheckpoint.id
    ? `Stopped with the savepoint ${lastSavepoint.url}.`
    : `Stopped without a savepoint. The job's state is kept in checkpoint ${lastCheckpoint.id}.`;
}
