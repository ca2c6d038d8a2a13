// A small model of JobManagers and `head`, around the real reconciler. One tick is one second.
import assert from 'node:assert/strict';
import type { Problem } from '../platform/errors.ts';
import type { HeadReport, Owner, Report } from '../spec/revision.ts';
import type { Status } from '../spec/status.ts';
import type { Action, Desired } from './pass.ts';
import { reconcile } from './reconcile.ts';
import { revisionOf } from './revision.ts';

/** A revision behaves as the first word of its code says: unschedulable, unloadable, throws, hangs or bounded. */
interface JobManager {
  owner: Owner;
  name: string;
  restarts: number;
  silentSinceMs?: number;
  ignoresStops?: boolean;
  report?: Report;
}

class Killed extends Error {}

export class World {
  nowMs = Date.UTC(2026, 0, 1);
  desired!: Desired;
  status: Status = {};
  head: HeadReport = { turn: 0, stable: false };
  routed: string | undefined;
  released = false;
  readonly jobManagers = new Map<string, JobManager>();
  /** What happened, with revisions under the names of their code. */
  transcript: string[] = [];
  readonly savepoints = new Set<string>();
  /** The controller's status writes and actions so far. It is killed before the one numbered `killAt`. */
  writes = 0;
  killAt = -1;
  #downUntilMs = 0;
  readonly #names = new Map<string, string>();

  apply(code: string, spec: object = {}, uid = this.desired?.uid ?? 'first'): this {
    const revision = revisionOf({ namespace: 'n', name: 'j', uid, spec: { job: { inline: code }, ...spec } });
    this.#names.set(revision.id, code);
    const generation = (this.desired?.generation ?? 0) + 1;
    this.desired = { uid, generation, revision, suspend: 'suspend' in spec, deleting: false, timeoutMs: 120_000 };
    return this;
  }

  delete(): this {
    this.desired = { ...this.desired, deleting: true };
    return this;
  }

  named(name: string): JobManager {
    return [...this.jobManagers.values()].find((jobManager) => jobManager.name === name)!;
  }

  get ownerName(): string | undefined {
    return this.#names.get(this.head.owner?.revision ?? '');
  }

  get alive(): string[] {
    return [...this.jobManagers.values()].map(({ name }) => name);
  }

  /** Such as `Running Ready Running`: the phase, the condition that holds, and its reason. */
  get summary(): string {
    const condition = this.status.conditions?.find(({ status }) => status === 'True');
    return `${this.status.phase} ${condition?.type} ${condition?.reason}`;
  }

  get message(): string {
    return this.status.conditions![0]!.message;
  }

  /** Runs, and gives the transcript of that time. */
  run(seconds = 30): string[] {
    this.transcript = [];
    for (let second = 0; second < seconds; second++) this.#tick();
    return this.transcript;
  }

  #tick(): void {
    this.nowMs += 1000;
    for (const jobManager of this.jobManagers.values()) this.#work(jobManager);
    if (this.released || this.nowMs < this.#downUntilMs) return;
    const deployed = [...this.jobManagers].map(([id, { report, silentSinceMs }]) => ({ id, report, silentSinceMs }));
    const plan = reconcile(this.desired, this.status, { deployed, routed: this.routed }, this.nowMs);
    try {
      this.#write(() => Object.assign(this, { status: plan.status }));
      for (const action of plan.actions) this.#write(() => this.#carryOut(action));
    } catch (error) {
      if (!(error instanceof Killed)) throw error;
      this.#downUntilMs = this.nowMs + 5000;
    }
  }

  #write(effect: () => void): void {
    if (this.writes++ === this.killAt) throw new Killed();
    effect();
  }

  #work(jobManager: JobManager): void {
    const { name, owner } = jobManager;
    if (name.startsWith('unschedulable')) jobManager.silentSinceMs ??= this.nowMs;
    if (jobManager.silentSinceMs !== undefined) {
      jobManager.report = undefined;
      return;
    }
    const { head } = this;
    const owns = head.owner?.uid === owner.uid && head.owner.revision === owner.revision;
    let problem: Problem | undefined;
    if (name.startsWith('unloadable')) problem = { reason: 'InvalidJob', message: 'job.ts:1: bad', terminal: true };
    else if (owns) {
      if (head.lastSavepoint && head.stable) head.lastSavepoint.complete = true;
      if (head.lastSavepoint && head.owner!.state !== 'running') head.lastSavepoint.complete = true;
      if (head.owner!.state === 'running' && name.startsWith('throws')) {
        jobManager.restarts++;
        problem = { reason: 'JobException', message: 'job.ts:2: boom', terminal: false };
      } else if (head.owner!.state === 'running' && !name.startsWith('hangs')) {
        if (head.stable && name.startsWith('bounded')) head.owner!.state = 'finished';
        const id = (head.lastCheckpoint?.id ?? 0) + 1;
        head.lastCheckpoint = { id, completedAtMs: this.nowMs, durationMs: 1, sizeBytes: 1 };
        head.stable = true;
      }
    }
    jobManager.report = {
      version: '',
      uid: owner.uid,
      revision: owner.revision,
      phase: owns ? head.owner!.state : 'standby',
      ready: !problem?.terminal,
      slots: { present: 1, needed: 1 },
      head: structuredClone(head),
      problem,
      warnings: [],
      restarts: jobManager.restarts,
      records: { read: 0, written: 0, late: 0 },
    };
  }

  #carryOut(action: Action): void {
    if (action.type === 'release') {
      this.released = true;
      this.transcript.push('release');
      return;
    }
    const id = action.type === 'create' ? action.revision.id : action.id;
    const name = this.#names.get(id)!;
    const { head } = this;
    switch (action.type) {
      case 'create': {
        const { uid, code } = action.revision;
        this.jobManagers.set(id, { owner: { uid, revision: id, code }, name, restarts: 0 });
        break;
      }
      case 'remove':
        this.jobManagers.delete(id);
        break;
      case 'route':
        this.routed = id;
        break;
      case 'claim': {
        if (action.request.turn !== head.turn || (action.request.unlessStable && head.stable)) return;
        const { owner } = this.jobManagers.get(id)!;
        const finished = head.owner?.state === 'finished' && head.owner.code === owner.code;
        const state = finished ? 'finished' : 'running';
        this.head = { ...head, turn: head.turn + 1, stable: false, owner: { ...owner, state } };
        break;
      }
      case 'stop': {
        const { turn, savepoint, successor } = action.request;
        assert.ok(this.status.stop?.savepoint === savepoint, 'the id is recorded beforehand');
        if (turn !== head.turn || this.jobManagers.get(id)!.ignoresStops) return;
        const checkpointId = head.lastCheckpoint?.id;
        if (checkpointId) this.savepoints.add(savepoint);
        this.head = {
          ...head,
          turn: turn + 1,
          stable: false,
          owner: successor ? { ...successor, state: 'running' } : { ...head.owner!, state: 'suspended' },
          lastSavepoint: checkpointId ? { id: savepoint, url: savepoint, checkpointId, complete: false } : undefined,
        };
      }
    }
    this.transcript.push(`${action.type} ${name}`);
  }
}
