// The Kubernetes objects that make up a job, as plain data.
import type {
  KubernetesObject,
  V1ConfigMap,
  V1Container,
  V1Deployment,
  V1EnvVar,
  V1ObjectMeta,
  V1Secret,
  V1Service,
  V1Volume,
} from '@kubernetes/client-node';
import { settingsOf } from '../../spec/manifest.ts';
import type { Revision } from '../../spec/revision.ts';
import { API_VERSION, type Settings } from '../../spec/stream-job.ts';

export const LABELS = {
  manager: 'app.kubernetes.io/managed-by',
  role: 'app.kubernetes.io/component',
  job: 'tidemark.dev/job',
  uid: 'tidemark.dev/uid',
  revision: 'tidemark.dev/revision',
} as const;

export const MANAGER = 'tidemark';
export const PORTS = { jobmanager: 8081, taskmanager: 8082 } as const;
export const TOKEN_KEY = 'token';

type Role = keyof typeof PORTS;
export type Identity = Pick<Revision, 'namespace' | 'name' | 'uid'>;

export const tokenSecretName = (job: Identity): string => `${job.name}-token`;
export const restServiceName = (job: Identity): string => `${job.name}-rest`;

/** In the order of their creation, so that a pod finds what it needs when it starts. */
export function revisionObjects(revision: Revision, defaultImage: string | undefined): KubernetesObject[] {
  const { id } = revision;
  const settings = settingsOf(revision.spec);
  const name = `${revision.name}-${id}`;
  const image = settings.image ?? defaultImage;
  const { slots } = settings.taskManager;

  // A kubelet keeps an immutable ConfigMap by its name, and would give a recreated job the one from before.
  const configMapName = `${name}-${revision.uid.slice(0, 8)}`;
  const configMap: V1ConfigMap = {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: metadataOf(revision, configMapName, { [LABELS.revision]: id }),
    immutable: true,
    data: { 'revision.json': JSON.stringify(revision) },
  };
  const jobManager = deployment(revision, settings, 'jobmanager', {
    image,
    replicas: 1,
    args: ['--revision', '/etc/tidemark/revision.json', '--host', '0.0.0.0'],
    resources: settings.jobManager?.resources,
    volume: { name: 'revision', configMap: { name: configMapName } },
    mountPath: '/etc/tidemark',
  });
  const address = `${name}:${PORTS.jobmanager}`;
  const taskManagers = deployment(revision, settings, 'taskmanager', {
    image,
    replicas: Math.ceil(settings.parallelism / slots),
    args: ['--jobmanager', address, '--slots', String(slots), '--host', '$(POD_IP)', '--work-dir', '/var/tidemark'],
    resources: settings.taskManager.resources,
    volume: { name: 'work', emptyDir: {} },
    mountPath: '/var/tidemark',
  });
  return [service(revision, name, id, { [LABELS.revision]: id }), configMap, jobManager, taskManagers];
}

export function restService(job: Identity, revisionId: string): V1Service {
  return service(job, restServiceName(job), revisionId, {});
}

/** Not immutable: its name outlasts a recreated job, and kubelets must see the new token. */
export function tokenSecret(job: Identity, token: string): V1Secret {
  const metadata = metadataOf(job, tokenSecretName(job), {});
  return { apiVersion: 'v1', kind: 'Secret', metadata, stringData: { [TOKEN_KEY]: token } };
}

function service(job: Identity, name: string, revisionId: string, labels: Record<string, string>): V1Service {
  return {
    apiVersion: 'v1',
    kind: 'Service',
    metadata: metadataOf(job, name, labels),
    spec: {
      selector: selectorOf(job, revisionId, 'jobmanager'),
      ports: [{ name: 'http', port: PORTS.jobmanager, targetPort: 'http' }],
    },
  };
}

interface Workload {
  image: string | undefined;
  replicas: number;
  args: string[];
  resources: Settings['taskManager']['resources'];
  volume: V1Volume;
  mountPath: string;
}

function deployment(revision: Revision, settings: Settings, role: Role, workload: Workload): V1Deployment {
  const selector = selectorOf(revision, revision.id, role);
  const metadata = metadataOf(revision, `${revision.name}-${revision.id}-${role}`, selector);
  const port = PORTS[role];
  const container: V1Container = {
    name: role,
    image: workload.image,
    command: ['tidemark', role, ...workload.args, '--port', String(port)],
    env: environmentOf(revision, settings),
    envFrom: settings.envFrom,
    resources: workload.resources as V1Container['resources'],
    ports: [{ name: 'http', containerPort: port }],
    // TaskManagers find their JobManager only once it is ready, so this period is part of every recovery.
    readinessProbe: { httpGet: { path: '/readyz', port }, periodSeconds: 1, timeoutSeconds: 5, failureThreshold: 10 },
    livenessProbe: { httpGet: { path: '/healthz', port }, timeoutSeconds: 5, failureThreshold: 9 },
    volumeMounts: [
      { name: workload.volume.name, mountPath: workload.mountPath },
      { name: 'tmp', mountPath: '/tmp' },
    ],
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
  };
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata,
    spec: {
      replicas: workload.replicas,
      strategy: { type: 'Recreate' },
      selector: { matchLabels: selector },
      template: {
        metadata: {
          labels: metadata.labels,
          annotations: { 'prometheus.io/scrape': 'true', 'prometheus.io/port': String(port) },
        },
        spec: {
          containers: [container],
          volumes: [workload.volume, { name: 'tmp', emptyDir: {} }],
          serviceAccountName: settings.serviceAccountName,
          imagePullSecrets: settings.imagePullSecrets,
          automountServiceAccountToken: false,
          // A Service named kafka would otherwise set KAFKA_PORT and its like.
          enableServiceLinks: false,
          securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
        },
      },
    },
  };
}

function environmentOf(job: Identity, { storage, env = [] }: Settings): V1EnvVar[] {
  const name = storage?.credentialsSecret;
  const credentials = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'].flatMap((key) =>
    name ? { name: key, valueFrom: { secretKeyRef: { name, key, optional: key === 'AWS_SESSION_TOKEN' } } } : [],
  );
  const own = [
    { name: 'TIDEMARK_TOKEN', valueFrom: { secretKeyRef: { name: tokenSecretName(job), key: TOKEN_KEY } } },
    { name: 'POD_IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } },
  ];
  // Server-side apply refuses a name that appears twice.
  return [...new Map([...credentials, ...env, ...own].map((variable) => [variable.name, variable])).values()];
}

function selectorOf(job: Identity, revisionId: string, role: Role): Record<string, string> {
  return { [LABELS.uid]: job.uid, [LABELS.revision]: revisionId, [LABELS.role]: role };
}

function metadataOf(job: Identity, name: string, labels: Record<string, string>): V1ObjectMeta {
  return {
    name,
    namespace: job.namespace,
    labels: { [LABELS.manager]: MANAGER, [LABELS.job]: job.name, [LABELS.uid]: job.uid, ...labels },
    ownerReferences: [{ apiVersion: API_VERSION, kind: 'StreamJob', name: job.name, uid: job.uid, controller: true }],
  };
}
