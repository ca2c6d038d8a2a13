import { z } from 'zod';
import { parseDuration } from './duration.ts';
import { env, envFrom, imagePullSecrets, resources } from './pod.ts';

export const GROUP = 'tidemark.dev';
export const VERSION = 'v1';
export const API_VERSION = `${GROUP}/${VERSION}` as const;
export const PLURAL = 'streamjobs';

export const UPGRADE_TIMEOUT = '5m';

const DURATION = 'must be a duration above zero, such as 500ms, 30s or 10m';

/** Written as text, read as milliseconds. */
function duration(fallback: string, description: string) {
  return z
    .string(DURATION)
    .refine((text) => (parseDuration(text) ?? 0) > 0, DURATION)
    .transform((text) => parseDuration(text)!)
    .prefault(fallback)
    .describe(description);
}

export const CODE_SOURCES = ['file', 'inline', 'configMap', 'url'] as const;
export const ONE_SOURCE = 'needs exactly one of file, inline, configMap and url';
export const URL_WITH_CHECKSUM = 'needs url and sha256 together';

const job = z
  .strictObject({
    file: z
      .string()
      .min(1)
      .optional()
      .describe('A path: beside the manifest for run and render, in the image on a cluster.'),
    inline: z.string().min(1).optional().describe("The job's code, in TypeScript or JavaScript."),
    configMap: z
      .strictObject({
        name: z
          .string()
          .regex(/^[a-z0-9][-.a-z0-9]*$/, "must be a ConfigMap's name")
          .describe("The ConfigMap's name, in the job's namespace."),
        key: z.string().min(1).default('job.ts').describe('The key that holds the code.'),
      })
      .optional()
      .describe('A ConfigMap that holds the code. Changing the code there upgrades the job.'),
    url: z.string().min(1).optional().describe('The s3:// URL of a bundle, as tidemark render --upload writes it.'),
    sha256: z
      .string()
      .regex(/^[0-9a-f]{64}$/, 'must be 64 hexadecimal digits in lower case')
      .optional()
      .describe('The checksum of the bundle at url.'),
    params: z
      .record(z.string(), z.string())
      .default({})
      .describe('Parameters, handed to the job as its second argument. Values are strings.'),
  })
  .refine((job) => CODE_SOURCES.filter((source) => job[source] !== undefined).length === 1, ONE_SOURCE)
  .refine((job) => (job.url === undefined) === (job.sha256 === undefined), URL_WITH_CHECKSUM)
  .describe('The code, from exactly one of file, inline, configMap and url, and its parameters.');

const storage = z
  .strictObject({
    url: z
      .string()
      .min(1)
      .describe('s3://bucket/prefix. The job keeps its files in the folder namespace/name below it.'),
    endpoint: z.string().optional().describe('The URL of an S3 service other than AWS.'),
    region: z.string().optional().describe('The S3 region.'),
    pathStyle: z.boolean().optional().describe('Puts the bucket in the path, not the host name.'),
    credentialsSecret: z
      .string()
      .optional()
      .describe(
        "A Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without it, the AWS SDK's usual chain applies.",
      ),
  })
  .describe('Where checkpoints and savepoints go. Required on a cluster, and ignored by tidemark run.');

export const streamJobSpec = z.strictObject({
  job,
  parallelism: z.int().min(1).max(32768).default(1).describe('How many instances of each step run.'),
  storage: storage.optional(),
  checkpoint: z
    .strictObject({
      interval: duration('10s', 'The time between checkpoints. Sinks commit at each one.'),
      timeout: duration('10m', 'How long a checkpoint may take before it is given up.'),
    })
    .prefault({})
    .describe('When checkpoints are taken.'),
  state: z
    .strictObject({
      backend: z
        .enum(['rocksdb', 'heap'])
        .optional()
        .describe('Where keyed state lives. Unless set, RocksDB wherever its binary is installed.'),
      keyGroups: z
        .int()
        .min(1)
        .max(32768)
        .optional()
        .describe("The highest parallelism the job can ever have: 128 unless set. Fixed at the job's first start."),
    })
    .prefault({})
    .describe('How state is kept.'),
  upgrade: z
    .strictObject({
      timeout: duration(UPGRADE_TIMEOUT, 'How long each step of a start, an upgrade or a stop may take.'),
    })
    .prefault({})
    .describe('How a change is rolled out. Changing this restarts nothing.'),
  restore: z
    .strictObject({
      allowDroppedState: z.boolean().default(false).describe('Discards the state of steps that the job no longer has.'),
    })
    .prefault({})
    .describe('How stored state is matched to the job.'),
  suspend: z.boolean().default(false).describe('Stops the job with a savepoint and frees its pods.'),
  taskManager: z
    .strictObject({
      slots: z.int().min(1).default(1).describe('Slots in each TaskManager. A slot is one thread.'),
      resources,
    })
    .prefault({})
    .describe('The processes that run the steps. There are parallelism / slots of them, rounded up.'),
  jobManager: z.strictObject({ resources }).optional().describe('The process that coordinates the job.'),
  image: z
    .string()
    .min(1)
    .optional()
    .describe("The image of the job's pods. Unless set, the one that the operator had when the revision was made."),
  imagePullSecrets,
  serviceAccountName: z
    .string()
    .min(1)
    .optional()
    .describe("The pods' service account, for workload identity. They get no Kubernetes API token."),
  env,
  envFrom,
});

/** A spec as users write it. */
export type StreamJobSpec = z.input<typeof streamJobSpec>;

/** A spec with its defaults filled in, and durations in milliseconds. */
export type Settings = z.output<typeof streamJobSpec>;
