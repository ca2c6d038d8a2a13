// The parts of a Kubernetes pod that a StreamJob can set, under Kubernetes' own names.
import { z } from 'zod';

const name = (kind: string) => z.string().min(1).describe(`The ${kind}'s name.`);

const keyIn = (kind: string) =>
  z
    .strictObject({ name: name(kind), key: z.string().min(1).describe('The key that holds the value.') })
    .optional()
    .describe(`A key of a ${kind}.`);

const allOf = (kind: string) =>
  z
    .strictObject({ name: name(kind) })
    .optional()
    .describe(`A ${kind}.`);

const quantities = z.record(z.string(), z.union([z.string(), z.number()])).optional();

export const resources = z
  .strictObject({
    requests: quantities.describe('What the scheduler reserves, such as cpu: 500m and memory: 512Mi.'),
    limits: quantities.describe('What the container may use at most.'),
  })
  .optional()
  .describe('Compute resources of each pod.');

export const env = z
  .array(
    z.strictObject({
      name: name('variable'),
      value: z.string().optional().describe('Its value.'),
      valueFrom: z
        .strictObject({ secretKeyRef: keyIn('Secret'), configMapKeyRef: keyIn('ConfigMap') })
        .optional()
        .describe('Where its value comes from.'),
    }),
  )
  .optional()
  .describe("Environment variables of the job's pods.");

export const envFrom = z
  .array(z.strictObject({ secretRef: allOf('Secret'), configMapRef: allOf('ConfigMap') }))
  .optional()
  .describe("Secrets and ConfigMaps whose keys all become environment variables of the job's pods.");

export const imagePullSecrets = z
  .array(z.strictObject({ name: name('Secret') }))
  .optional()
  .describe("Secrets for pulling the image. Unless set, the service account's.");
