import { TidemarkError } from '../platform/errors.ts';
import type { Metadata, StepShape } from './metadata.ts';

const DISCARD = 'set spec.restore.allowDroppedState to discard the state';

/** Throws unless a job with these steps can take up all of the stored state. */
export function checkCompatibility(metadata: Metadata, steps: StepShape[], allowDroppedState: boolean): void {
  const faults = metadata.steps.flatMap((stored) => {
    const step = steps.find(({ name }) => name === stored.name);
    if (step) return faultsOf(stored, step, allowDroppedState);
    if (allowDroppedState || stored.states.length === 0) return [];
    return [`it holds state for step "${stored.name}", which this job does not have. Keep that name, or ${DISCARD}.`];
  });
  if (faults.length > 0) {
    const message = `Cannot restore checkpoint ${metadata.checkpointId}: ${faults.join('\nAlso, ')}`;
    throw new TidemarkError('IncompatibleState', message);
  }
}

function faultsOf(stored: StepShape, step: StepShape, allowDroppedState: boolean): string[] {
  const rename = `give it a new name and ${DISCARD}`;
  if (stored.states.length > 0 && stored.location && step.location && stored.location !== step.location) {
    return [
      `it holds positions of source "${step.name}" in ${stored.location}, but that source now reads ` +
        `${step.location}. Point it back, or ${rename}.`,
    ];
  }
  return stored.states.flatMap(({ name, kind, version }) => {
    const state = step.states.find((declared) => declared.name === name);
    const held = `it holds "${name}" of step "${step.name}"`;
    if (!state) return allowDroppedState ? [] : [`${held}, which the step does not declare. Keep it, or ${DISCARD}.`];
    if (state.kind !== kind)
      return [`${held} as ${kind}, but this job has ${state.kind}. Change it back, or ${rename}.`];
    if (state.version < version) return [`${held} at version ${version}, but this job knows only ${state.version}.`];
    return [];
  });
}
