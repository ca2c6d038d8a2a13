import type { Problem } from '../platform/errors.ts';
import type { ClaimRequest, HeadReport, Report, Revision, StopRequest } from '../spec/revision.ts';
import type { Status } from '../spec/status.ts';

/** What the user asks for. */
export interface Desired {
  uid: string;
  /** Rises whenever the spec changes. */
  generation: number;
  /** The revision to run, or why the spec makes none. Whatever runs then runs on. */
  revision: Revision | Problem;
  suspend: boolean;
  deleting: boolean;
  /** `upgrade.timeout`. */
  timeoutMs: number;
}

/** Why something does not go on, in the words of a condition. */
export interface Trouble {
  reason: string;
  message: string;
  terminal?: boolean;
}

/** A revision of which at least one process exists. */
export interface Deployed {
  id: string;
  /** Parts of it are missing, so it has to be created again. */
  partial?: boolean;
  /** What keeps its processes from running, such as an image that cannot be pulled. */
  trouble?: Trouble;
  /** Absent while its JobManager does not answer. */
  report?: Report;
  silentSinceMs?: number;
}

export interface Observed {
  deployed: Deployed[];
  /** The revision to which the lasting REST address points. */
  routed?: string;
  /** Why the last action failed, if it did. */
  refusal?: Trouble;
}

export type Action =
  | { type: 'create'; revision: Revision }
  | { type: 'remove'; id: string }
  | { type: 'route'; id: string }
  | { type: 'claim'; id: string; request: ClaimRequest }
  | { type: 'stop'; id: string; request: StopRequest }
  /** A deleted job has nothing left to wait for. */
  | { type: 'release' };

/** The working state of one call of `reconcile`: what it knows, and what it has decided so far. */
export class Pass {
  readonly desired: Desired;
  readonly observed: Observed;
  readonly nowMs: number;
  readonly status: Status;
  readonly actions: Action[] = [];
  /** The newest `head` that any JobManager has seen, unless the status knows of a newer one. */
  readonly head: HeadReport | undefined;
  wakeAtMs: number | undefined;

  constructor(desired: Desired, status: Status, observed: Observed, nowMs: number) {
    this.desired = desired;
    this.observed = observed;
    this.nowMs = nowMs;
    this.status = { ...status, observedGeneration: desired.generation };
    this.head = observed.deployed
      .flatMap(({ report }) => report?.head ?? [])
      .filter((head) => head.turn >= (status.owner?.turn ?? 0))
      .sort(olderFirst)
      .at(-1);
  }

  get now(): string {
    return new Date(this.nowMs).toISOString();
  }

  /** The revision that the spec asks for, if it is valid. */
  get wanted(): Revision | undefined {
    return 'id' in this.desired.revision ? this.desired.revision : undefined;
  }

  /** The processes of the revision that has the job. */
  get holder(): Deployed | undefined {
    return this.find(this.status.owner?.revision);
  }

  /** This StreamJob had the job, and another has claimed it since. */
  get takenOver(): boolean {
    return Boolean(this.status.owner && this.head?.owner && this.head.owner.uid !== this.desired.uid);
  }

  find(id: string | undefined): Deployed | undefined {
    return this.observed.deployed.find((deployed) => deployed.id === id);
  }

  /** Whether a deadline has passed. If not, the driver is told to come back then. */
  overdue(since: string | number, allowedMs: number = this.desired.timeoutMs): boolean {
    const deadlineMs = new Date(since).getTime() + allowedMs;
    if (deadlineMs > this.nowMs) this.wakeAtMs = Math.min(this.wakeAtMs ?? deadlineMs, deadlineMs);
    return deadlineMs <= this.nowMs;
  }

  /** Records what is being waited for, and gives the time when that began. */
  enter(name: string): string {
    const { step } = this.status;
    const revision = this.wanted?.id;
    if (step?.name !== name || step.revision !== revision) this.status.step = { name, revision, since: this.now };
    return this.status.step!.since;
  }

  keepOnly(...ids: (string | undefined)[]): void {
    for (const { id } of this.observed.deployed) if (!ids.includes(id)) this.actions.push({ type: 'remove', id });
  }
}

function olderFirst(a: HeadReport, b: HeadReport): number {
  const age = (head: HeadReport): number[] => [
    head.turn,
    Number(head.owner?.state !== 'running'),
    head.lastCheckpoint?.id ?? -1,
    Number(head.lastSavepoint?.complete ?? false),
  ];
  const other = age(b);
  return age(a).reduce((order, part, index) => order || part - other[index]!, 0);
}
