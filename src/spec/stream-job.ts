import { z } from 'zod';
import { parseDuration } from './duration.ts';

/** Written as text, read as milliseconds. */
function duration(fallback: string) {
  return z
    .string()
    .refine((text) => (parseDuration(text) ?? 0) > 0, 'must be a duration above zero, such as 500ms, 30s or 10m')
    .transform((text) => parseDuration(text)!)
    .prefault(fallback);
}

const job = z.strictObject({
  file: z
    .string()
    .min(1)
    .optional()
    .describe('A path: beside the manifest for run and render, in the image on a cluster.'),
  inline: z.string().min(1).optional().describe("The job's code, in TypeScript or JavaScript."),
  configMap: z
    .strictObject({ name: z.string().min(1), key: z.string().min(1).default('job.ts') })
    .optional()
    .describe('A ConfigMap that holds the code.'),
  url: z.string().min(1).optional().describe('The s3:// URL of a bundle.'),
  sha256: z
    .string()
    .regex(/^[0-9a-f]{64}$/)
    .optional()
    .describe('The checksum of the bundle at url.'),
  params: z
    .record(z.string(), z.string())
    .default({})
    .describe('Parameters, handed to the job as its second argument.'),
});

const storage = z.strictObject({
  url: z.string().min(1).describe('Where checkpoints and savepoints go: s3://bucket/prefix or file:///path.'),
  endpoint: z.string().optional().describe('The URL of an S3 service other than AWS.'),
  region: z.string().optional().describe('The S3 region.'),
  pathStyle: z.boolean().optional().describe('Puts the bucket in the path, not the host name.'),
  credentialsSecret: z
    .string()
    .optional()
    .describe('A Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.'),
});

export const streamJobSpec = z.strictObject({
  job,
  image: z.string().min(1).optional(),
  parallelism: z.int().min(1).default(1),
  taskManager: z.strictObject({ slots: z.int().min(1).default(1) }).prefault({}),
  checkpoint: z.strictObject({ interval: duration('10s'), timeout: duration('10m') }).prefault({}),
  state: z
    .strictObject({
      backend: z.enum(['rocksdb', 'heap']).optional(),
      keyGroups: z.int().min(1).max(32768).optional(),
    })
    .prefault({}),
  storage: storage.optional(),
  upgrade: z.strictObject({ timeout: duration('5m') }).prefault({}),
  restore: z.strictObject({ allowDroppedState: z.boolean().default(false) }).prefault({}),
  suspend: z.boolean().default(false),
});

/** A spec as users write it. */
export type StreamJobSpec = z.input<typeof streamJobSpec>;

/** A spec with its defaults filled in, and durations in milliseconds. */
export type Settings = z.output<typeof streamJobSpec>;
