import type { Counts } from '../checkpoint/metadata.ts';
import type { Metric } from '../network/routes.ts';

const COUNTS: [keyof Counts, string][] = [
  ['read', 'Records read from a source.'],
  ['written', 'Records handed to a sink.'],
  ['late', 'Records that came too late for their window or join.'],
  ['bad', 'Records that a source could not use.'],
];

/** A TaskManager's have a prefix, so that a sum over all pods does not count a record twice. */
export function countMetrics(prefix: string, counts: () => Iterable<[step: string, counts: Counts]>): Metric[] {
  return COUNTS.map(([field, help]) => ({
    name: `${prefix}records_${field}_total`,
    help,
    type: 'counter',
    read: () => [...counts()].map(([step, all]): [string, number] => [step, all[field]]),
  }));
}
