import { formatDuration } from '../spec/duration.ts';
import type { Condition, Phase } from '../spec/status.ts';
import type { Deployed, Pass, Trouble } from './pass.ts';

/** Where the job stands, as users are told. */
export interface Outcome extends Trouble {
  phase: Phase;
  condition: Condition['type'];
}

const LONGEST_MESSAGE = 4000;

export function ready(phase: Phase, message: string): Outcome {
  return { phase, condition: 'Ready', reason: phase, message };
}

export function stalled(phase: Phase, { reason, message }: Trouble): Outcome {
  return { phase, condition: 'Stalled', reason, message };
}

/** A step under way. It counts as stalled once its trouble is terminal or its time is up, but the wait goes on. */
export function waiting(pass: Pass, phase: Phase, step: string, message: string, trouble?: Trouble): Outcome {
  const late = pass.overdue(pass.enter(step));
  if (trouble?.terminal) return stalled(phase, trouble);
  const overrun = late ? `This has taken over ${formatDuration(pass.desired.timeoutMs)}.` : undefined;
  return {
    phase,
    condition: late ? 'Stalled' : 'Reconciling',
    reason: trouble?.reason ?? (late ? 'DeadlineExceeded' : step),
    message: [message, overrun, trouble?.message].filter(Boolean).join(' '),
  };
}

/** What most likely holds a revision up. */
export function troubleOf(pass: Pass, deployed: Deployed | undefined): Trouble | undefined {
  const problem = deployed?.report?.problem;
  // A pod that ran out of memory explains a lost TaskManager better than the JobManager can.
  return problem?.terminal ? problem : (deployed?.trouble ?? problem ?? pass.observed.refusal);
}

/** As kstatus wants them: `Ready` always, and `Reconciling` or `Stalled` only while it holds. */
export function conditionsOf(pass: Pass, { condition, reason, message }: Outcome): Condition[] {
  return [...new Set(['Ready', condition] as const)].map((type) => {
    const status = type === condition ? 'True' : 'False';
    const before = pass.status.conditions?.find((other) => other.type === type && other.status === status);
    return {
      type,
      status,
      reason,
      message: message.slice(0, LONGEST_MESSAGE),
      lastTransitionTime: before?.lastTransitionTime ?? pass.now,
      observedGeneration: pass.desired.generation,
    };
  });
}
