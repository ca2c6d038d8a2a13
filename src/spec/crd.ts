import { NAME_PATTERN, NAME_RULE } from './manifest.ts';
import { streamJobStatus } from './status.ts';
import { CODE_SOURCES, GROUP, ONE_SOURCE, PLURAL, streamJobSpec, URL_WITH_CHECKSUM, VERSION } from './stream-job.ts';
import { type Shape, shapeOf } from './validate.ts';

const rules = (...list: [rule: string, message: string][]) => ({
  'x-kubernetes-validations': list.map(([rule, message]) => ({ rule, message })),
});

/** What JSON Schema cannot say, and what holds only on a cluster. */
const ADDITIONS: Record<string, object> = {
  spec: { description: 'What should run.', required: ['job', 'storage'] },
  'spec.job': rules(
    [`[${CODE_SOURCES.map((source) => `has(self.${source})`).join(', ')}].exists_one(given, given)`, ONE_SOURCE],
    ['has(self.url) == has(self.sha256)', URL_WITH_CHECKSUM],
  ),
  'spec.storage.url': rules(["self.startsWith('s3://')", 'must be s3://bucket/prefix, which every pod can reach']),
  status: { description: 'What runs, as the controller last saw it.', default: { observedGeneration: -1 } },
  'status.conditions': { 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['type'] },
};

const READY = '.status.conditions[?(@.type=="Ready")]';

/** The CustomResourceDefinition of StreamJob. */
export function streamJobDefinition(): object {
  const openAPIV3Schema = {
    type: 'object',
    description: 'A stateful stream job, kept running exactly once through crashes, upgrades and rescaling.',
    required: ['spec'],
    ...rules([`self.metadata.name.matches('${NAME_PATTERN}')`, `metadata.name ${NAME_RULE}`]),
    properties: {
      spec: structural(shapeOf(streamJobSpec), 'spec'),
      status: structural(shapeOf(streamJobStatus), 'status'),
    },
  };
  const additionalPrinterColumns = [
    { name: 'Phase', type: 'string', jsonPath: '.status.phase' },
    { name: 'Ready', type: 'string', jsonPath: `${READY}.status` },
    { name: 'Parallelism', type: 'integer', jsonPath: '.status.parallelism' },
    { name: 'Last checkpoint', type: 'date', jsonPath: '.status.lastCheckpoint.time' },
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
    { name: 'Message', type: 'string', jsonPath: `${READY}.message`, priority: 1 },
  ];
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${PLURAL}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: {
        kind: 'StreamJob',
        listKind: 'StreamJobList',
        plural: PLURAL,
        singular: 'streamjob',
        shortNames: ['sj'],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns,
          schema: { openAPIV3Schema },
        },
      ],
    },
  };
}

/** A field's default, as users would write it, unless that is an empty group. */
export function defaultOf(shape: Shape): string | undefined {
  return shape.default === undefined || typeof shape.default === 'object' ? undefined : String(shape.default);
}

/**
 * Kubernetes takes a subset of JSON Schema. Defaults go into the descriptions: one that the API server filled in
 * would show as drift, and enter the revision's hash.
 */
function structural(shape: Shape, path: string): object {
  if (shape.anyOf || Array.isArray(shape.type)) return { 'x-kubernetes-preserve-unknown-fields': true };
  const { type, format, pattern, minLength, minimum, maximum, required, properties, items, additionalProperties } =
    shape;
  const fallback = defaultOf(shape);
  const bound = (limit = Number.MAX_SAFE_INTEGER) => (Math.abs(limit) < Number.MAX_SAFE_INTEGER ? limit : undefined);
  return {
    type,
    description: fallback ? `${shape.description} Default: ${fallback}.` : shape.description,
    enum: shape.enum,
    ...{ format, pattern, minLength, minimum: bound(minimum), maximum: bound(maximum), required },
    ...ADDITIONS[path],
    properties:
      properties &&
      Object.fromEntries(Object.entries(properties).map(([key, field]) => [key, structural(field, `${path}.${key}`)])),
    items: items && structural(items, `${path}[]`),
    additionalProperties: additionalProperties ? structural(additionalProperties, `${path}.*`) : undefined,
  };
}
