import { formatDuration } from '../spec/duration.ts';
import type { Revision } from '../spec/revision.ts';
import type { Phase, Status } from '../spec/status.ts';
import { conditionsOf, type Outcome, ready, stalled, troubleOf, waiting } from './outcome.ts';
import { type Action, type Desired, type Observed, Pass, type Trouble } from './pass.ts';
import { beginStop, pursueStop, windDown } from './stop.ts';

export interface Plan {
  status: Status;
  actions: Action[];
  /** When to call again if nothing else changes. */
  wakeAtMs?: number;
}

/** A new revision that fails this often before its first checkpoint is rolled back without waiting. */
const TRIAL_RESTARTS = 3;

/**
 * Decides the next move for one job. Store the status first, and only then carry the actions out, in order.
 * Every action can be repeated or lost: who has the job is settled by `head` alone, and the status follows it.
 */
export function reconcile(desired: Desired, status: Status, observed: Observed, nowMs: number): Plan {
  const pass = new Pass(desired, status, observed, nowMs);
  followHead(pass);
  const outcome = desired.deleting || desired.suspend ? windDown(pass) : drive(pass);
  pass.status.phase = outcome.phase;
  pass.status.conditions = conditionsOf(pass, outcome);
  // Without its undefined fields, a status equals what reading it back gives.
  return { status: JSON.parse(JSON.stringify(pass.status)), actions: pass.actions, wakeAtMs: pass.wakeAtMs };
}

/** Copies into the status what storage and the owner's JobManager say. */
function followHead(pass: Pass): void {
  const { status, head, desired } = pass;
  if (head?.owner?.uid === desired.uid) {
    const { revision, code, state } = head.owner;
    const known = status.owner;
    const sameTurn = known?.turn === head.turn;
    // Within a turn a job only ever comes to rest, so a report that says otherwise is an old one.
    if (!sameTurn || (known.state === 'running' && state !== 'running')) {
      status.owner = { revision, code, state, turn: head.turn, since: pass.now };
      status.stop = undefined;
    }
    if (head.stable) status.stableRevision = revision;
    if (!sameTurn) status.lastCheckpoint = undefined;
    if (head.lastCheckpoint && head.lastCheckpoint.id > (status.lastCheckpoint?.id ?? -1)) {
      const { completedAtMs, ...checkpoint } = head.lastCheckpoint;
      status.lastCheckpoint = { ...checkpoint, time: new Date(completedAtMs).toISOString() };
    }
    if (!sameTurn || !status.lastSavepoint?.complete || status.lastSavepoint.id !== head.lastSavepoint?.id) {
      status.lastSavepoint = head.lastSavepoint;
    }
  }

  const report = pass.holder?.report;
  if (report && report.phase !== 'loading' && report.phase !== 'standby') {
    status.parallelism = report.slots.needed;
    status.restarts = report.restarts;
    status.warnings = report.warnings.length > 0 ? report.warnings : undefined;
    if (report.phase !== 'starting') status.records = report.records;
    if (report.phase === 'running') status.restoredFrom = report.restoredFrom;
  }

  const { rejected } = status;
  const outdated = rejected?.revision !== pass.wanted?.id || rejected?.generation !== desired.generation;
  if (outdated || rejected?.revision === status.stableRevision) status.rejected = undefined;
}

/** Keeps the job running, on the wanted revision if that works and on the last good one if not. */
function drive(pass: Pass): Outcome {
  const { status, wanted } = pass;
  if (pass.takenOver) {
    pass.keepOnly(wanted?.id, status.owner?.revision);
    const message = `Another StreamJob (uid ${pass.head!.owner!.uid}) with this name and storage has taken the job over. To take it back, delete this one and apply it again.`;
    return stalled('Failed', { reason: 'TakenOver', message });
  }
  if (isFinished(pass)) return finish(pass);

  const rollback = judgeTrial(pass);
  const obstacle = obstacleOf(pass);
  if (obstacle && status.owner?.state === 'finished') {
    // The last good revision has come to the end of the input, and nothing can follow it.
    const outcome = finish(pass);
    return outcome.phase === 'Finished' ? stalled('Finished', obstacle) : outcome;
  }
  const candidate = obstacle ? undefined : wanted;
  const arriving = candidate && (status.owner?.revision !== candidate.id || status.owner.state !== 'running');
  if (arriving && !rollback) promote(pass, candidate);
  const { takeover } = rollback ? { takeover: false } : pursueStop(pass);

  const deployed = pass.find(candidate?.id);
  if (candidate && (!deployed || deployed.partial)) pass.actions.push({ type: 'create', revision: candidate });
  const serving = (pass.holder ?? deployed)?.id;
  if (serving && serving !== pass.observed.routed) pass.actions.push({ type: 'route', id: serving });
  pass.keepOnly(candidate?.id, status.owner?.revision, status.stableRevision, status.stop?.successor?.revision);

  if (obstacle) return stalled(rollback ? 'RollingBack' : phaseOfHolder(pass), obstacle);
  if (rollback) return waiting(pass, 'RollingBack', 'RollingBack', rollback.message);
  return arriving ? describeArrival(pass, candidate!, takeover) : describeHolder(pass);
}

function isFinished({ status: { owner }, wanted }: Pass): boolean {
  if (owner?.state !== 'finished' || owner.code !== wanted?.code) return false;
  return wanted.fresh === undefined || wanted.id === owner.revision;
}

function finish(pass: Pass): Outcome {
  const { status, holder } = pass;
  // Its last report has the final totals.
  const busy = holder && (holder.report?.phase !== 'finished' || status.lastSavepoint?.complete === false);
  if (busy && status.phase !== 'Finished' && !pass.overdue(status.owner!.since)) {
    return waiting(pass, status.phase ?? 'Starting', 'Finishing', 'The input has ended.');
  }
  pass.keepOnly();
  status.step = undefined;
  status.stableRevision = undefined;
  return ready('Finished', 'The input has ended, and all output is committed.');
}

/** Until a new owner completes a checkpoint, the last good revision stands by. Gives the cause of a rollback. */
function judgeTrial(pass: Pass): Trouble | undefined {
  const { status, wanted, desired } = pass;
  const { owner } = status;
  const fallback = pass.find(status.stableRevision);
  if (owner?.state !== 'running' || !fallback || fallback.id === owner.revision) return undefined;
  const failure = status.rejected?.revision === owner.revision ? status.rejected : trialFailure(pass);
  if (!failure) return undefined;
  if (wanted?.id === owner.revision) {
    status.rejected = { ...failure, revision: wanted.id, generation: desired.generation };
  } else if (pass.find(wanted?.id)?.report?.ready) {
    // A correction stands ready, so it goes next.
    return undefined;
  }
  if (fallback.report?.ready) {
    pass.actions.push({ type: 'claim', id: fallback.id, request: { turn: owner.turn, unlessStable: true } });
  }
  return failure;
}

function trialFailure(pass: Pass): Trouble | undefined {
  const { holder, status, desired } = pass;
  const trouble = troubleOf(pass, holder);
  const failed = (how: string): Trouble => ({
    reason: 'RolledBack',
    message:
      `Revision ${status.owner!.revision} ${how}, so the job goes back to ${status.stableRevision}. ${trouble?.message ?? ''}`.trim(),
  });
  if (!holder) return failed('is gone');
  if (trouble?.terminal || (holder.report?.restarts ?? 0) >= TRIAL_RESTARTS) {
    return failed('failed before its first checkpoint');
  }
  const late = pass.overdue(status.owner!.since);
  return late ? failed(`completed no checkpoint in ${formatDuration(desired.timeoutMs)}`) : undefined;
}

/** Why the spec cannot be put into effect, if that is certain. */
function obstacleOf(pass: Pass): Trouble | undefined {
  const { status, desired, holder } = pass;
  const wanted = desired.revision;
  if (!('id' in wanted)) return wanted;
  if (status.rejected) return status.rejected;
  const running = holder && status.owner?.state === 'running';
  const storage = wanted.spec.storage?.url;
  if (running && status.storage !== undefined && status.storage !== storage) {
    const message = `The job's state is in ${status.storage}. To move it, put that URL back and suspend the job, copy its folder, and then change spec.storage.url.`;
    return { reason: 'StorageChanged', message };
  }
  status.storage = storage;
  const problem = pass.find(wanted.id)?.report?.problem;
  if (!running || !problem?.terminal || wanted.id === holder.id || wanted.id === status.stableRevision)
    return undefined;
  // The successor of a stop may already own the job. If so, its trial judges it.
  if (status.stop?.successor?.revision === wanted.id) return undefined;
  const message = `Revision ${wanted.id} cannot run, so ${holder.id} runs on. ${problem.message}`;
  status.rejected = { revision: wanted.id, generation: desired.generation, reason: problem.reason, message };
  return status.rejected;
}

/** Gives the job to a revision that stands ready: through a savepoint if the job runs, and else by a claim. */
function promote(pass: Pass, candidate: Revision): void {
  const { status, head } = pass;
  if (!head || !pass.find(candidate.id)?.report?.ready || lostState(pass, candidate)) return;
  if (status.owner?.state === 'running' && pass.holder) beginStop(pass, 'upgrade', candidate);
  else pass.actions.push({ type: 'claim', id: candidate.id, request: { turn: head.turn } });
}

function lostState(pass: Pass, candidate: Revision): Trouble | undefined {
  const head = pass.find(candidate.id)?.report?.head;
  if (!head || head.owner || !pass.status.owner) return undefined;
  const message = `This job has run before, but ${pass.status.storage} holds no state for it. Put the state back or correct spec.storage. To start empty, delete the StreamJob and apply it again.`;
  return { reason: 'StateMissing', message, terminal: true };
}

function describeArrival(pass: Pass, candidate: Revision, takeover: boolean): Outcome {
  const { status } = pass;
  const deployed = pass.find(candidate.id);
  const upgrading = pass.holder && status.owner?.state === 'running';
  if (takeover) {
    const message = `Revision ${status.owner!.revision} takes no savepoint, so the job goes on from its latest checkpoint.`;
    return waiting(pass, 'Upgrading', 'Takeover', message, troubleOf(pass, deployed));
  }
  if (status.stop) {
    const message = `Stopping revision ${status.owner!.revision} with the savepoint ${status.stop.savepoint}.`;
    return waiting(pass, 'Upgrading', 'Handover', message);
  }
  const trouble = lostState(pass, candidate) ?? troubleOf(pass, deployed);
  const phase = upgrading ? 'Upgrading' : trouble?.terminal ? 'Failed' : 'Starting';
  const beside = upgrading ? ` beside ${status.owner!.revision}, which runs on` : '';
  return waiting(pass, phase, 'Standby', `Starting revision ${candidate.id}${beside}.`, trouble);
}

/** The wanted revision has the job. */
function describeHolder(pass: Pass): Outcome {
  const { status, holder } = pass;
  const { revision } = status.owner!;
  const trouble = lostState(pass, pass.wanted!) ?? troubleOf(pass, holder);
  const phase = trouble?.terminal ? 'Failed' : holder ? phaseOfHolder(pass) : 'Recovering';
  const stage = status.phase === 'Upgrading' ? 'Upgrading' : 'Starting';
  if (status.stableRevision !== revision) {
    const message = `Waiting for the first checkpoint of revision ${revision}.`;
    return waiting(pass, phase === 'Failed' ? phase : stage, 'FirstCheckpoint', message, trouble);
  }
  if (phase !== 'Running') {
    const message = holder?.report ? 'Going back to the latest checkpoint.' : 'The JobManager does not answer.';
    return waiting(pass, phase, 'Recovering', message, trouble);
  }
  if (status.lastSavepoint?.complete === false) {
    return waiting(pass, stage, 'Savepoint', `Copying the savepoint ${status.lastSavepoint.id}.`, trouble);
  }
  status.step = undefined;
  return ready('Running', `Revision ${revision} is running.`);
}

function phaseOfHolder({ holder }: Pass): Phase {
  const report = holder?.report;
  if (!holder || report?.problem?.terminal) return 'Failed';
  return (report?.phase === 'running' || report?.phase === 'stopping') && !report.problem ? 'Running' : 'Recovering';
}
