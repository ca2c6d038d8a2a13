import type { KubernetesObject, V1Deployment, V1Pod } from '@kubernetes/client-node';
import type { Trouble } from '../pass.ts';
import type { Processes } from '../supervisor.ts';
import { LABELS, PORTS } from './objects.ts';

/** A Service, a ConfigMap and two Deployments. */
const OBJECTS_OF_A_REVISION = 4;

const HARMLESS_WAITS = new Set(['ContainerCreating', 'PodInitializing']);

export const revisionIdOf = (object: KubernetesObject): string | undefined =>
  object.metadata?.labels?.[LABELS.revision];

/** Reads which revisions exist, and how they fare, from one job's objects and pods. */
export function processesOf(objects: KubernetesObject[], allPods: V1Pod[]): Processes[] {
  const ids = new Set(objects.flatMap((object) => revisionIdOf(object) ?? []));
  return [...ids].map((id) => {
    const parts = objects.filter((object) => revisionIdOf(object) === id);
    const pods = allPods.filter(
      (pod) => revisionIdOf(pod) === id && !pod.metadata?.deletionTimestamp && pod.status?.phase !== 'Failed',
    );
    const ip = pods.find((pod) => pod.metadata?.labels?.[LABELS.role] === 'jobmanager')?.status?.podIP;
    return {
      id,
      partial: parts.length < OBJECTS_OF_A_REVISION,
      address: ip && `${ip.includes(':') ? `[${ip}]` : ip}:${PORTS.jobmanager}`,
      trouble: [...pods.map(podTrouble), ...parts.map(deploymentTrouble)].find(Boolean),
    };
  });
}

function podTrouble({ metadata, status }: V1Pod): Trouble | undefined {
  const trouble = (reason: string, detail = reason): Trouble => ({
    reason,
    message: `Pod ${metadata?.name}: ${detail.trim()}`,
  });
  const unscheduled = status?.conditions?.find(({ type, status }) => type === 'PodScheduled' && status === 'False');
  if (unscheduled) return trouble(unscheduled.reason ?? 'Unschedulable', unscheduled.message);
  for (const { ready, state, lastState } of status?.containerStatuses ?? []) {
    const ended = state?.terminated ?? lastState?.terminated;
    if (ready) continue;
    if (ended?.reason === 'OOMKilled') return trouble('OOMKilled', 'out of memory. Raise its resources.limits.memory.');
    if (ended?.exitCode) return trouble('Crashed', `exited with code ${ended.exitCode}. ${ended.message ?? ''}`);
    const { reason, message } = state?.waiting ?? {};
    // The kubelet alternates between these two, which is no news.
    if (reason && !HARMLESS_WAITS.has(reason))
      return trouble(reason.replace('ImagePullBackOff', 'ErrImagePull'), message);
  }
  return undefined;
}

/** A pod that a quota or an admission rule refuses never exists, so only its Deployment tells. */
function deploymentTrouble({ status }: V1Deployment): Trouble | undefined {
  const failure = status?.conditions?.find(({ type, status }) => type === 'ReplicaFailure' && status === 'True');
  return failure && { reason: failure.reason ?? 'FailedCreate', message: failure.message ?? '' };
}
