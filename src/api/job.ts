import { type Duration, durationMs } from '../spec/duration.ts';
import { flowOf, type ParallelismOption } from './flow.ts';
import { Graph, invalid, type SourceSettings } from './graph.ts';
import { addProcess, type OnRecord, type StatefulFunction, type States } from './process.ts';
import type { SideOutput } from './side-output.ts';
import type { BadRecord, Source } from './source.ts';
import { FLOW, type Input, type RecordOf, Stream } from './stream.ts';

/** `spec.job.params`. One that is not set is undefined. */
// biome-ignore lint/suspicious/noExplicitAny: `string` would turn into `string | undefined` under strict indexing
export type Params = Record<string, any>;

export interface SourceOptions<T> extends ParallelismOption {
  /** When a record happened: epoch milliseconds, a Date, or ISO 8601 text, which with no offset is in UTC. */
  eventTime?(record: T): number | bigint | Date | string;
  /** How far behind the latest record of its partition a record may be, and not be late. Default: 0. */
  outOfOrder?: Duration;
  /** A partition that has had nothing to read for this long stops holding the watermark back. Default: never. */
  idleAfter?: Duration;
  /** Pauses a partition that is this far ahead of the slowest one of all sources with this option. Default: never. */
  maxDrift?: Duration;
  /** What to do with a record that cannot be decoded or has no valid time. Default: `fail`. */
  onBadRecord?: 'fail' | 'skip' | SideOutput<BadRecord>;
}

type KeyOf<I> = I extends Input<unknown, infer K> ? K : never;

/** Where a job's streams begin. */
export class Environment {
  readonly #graph: Graph;

  constructor(graph: Graph) {
    this.#graph = graph;
  }

  from<T>(name: string, source: Source<T>, options: SourceOptions<T> = {}): Stream<T> {
    if (typeof source?.open !== 'function') throw invalid(`Step "${name}" needs a source: from(name, source(url)).`);
    const { eventTime, onBadRecord = 'fail', parallelism = Infinity } = options;
    const duration = (option: 'outOfOrder' | 'idleAfter' | 'maxDrift', fallback: number): number => {
      if (options[option] === undefined) return fallback;
      if (!eventTime) throw invalid(`Source "${name}" sets ${option}, which means nothing without eventTime.`);
      return durationMs(options[option], `The ${option} of source "${name}"`);
    };
    if (onBadRecord !== 'fail' && onBadRecord !== 'skip' && !onBadRecord?.name) {
      throw invalid(`The onBadRecord of source "${name}" must be 'fail', 'skip' or a side output.`);
    }
    const settings: SourceSettings = {
      source,
      eventTime,
      onBadRecord,
      outOfOrderMs: duration('outOfOrder', 0),
      idleAfterMs: duration('idleAfter', Infinity),
      maxDriftMs: duration('maxDrift', Infinity),
    };
    const states = [{ name: 'partitions', kind: 'the positions of a source', version: 1 }];
    const step = this.#graph.add({ name, role: { type: 'source', settings }, states, parallelism }, []);
    return new Stream(flowOf(this.#graph, step, eventTime !== undefined, name));
  }

  /** As `connect` and `process`, for any number of streams: `on` has a function for each. */
  process<Inputs extends Record<string, Input<unknown, unknown>>, Out = never, S extends States = Record<never, never>>(
    name: string,
    inputs: Inputs,
    call: StatefulFunction<KeyOf<Inputs[keyof Inputs]>, S, Out> & {
      on: { [Name in keyof Inputs]: OnRecord<RecordOf<Inputs[Name]>, KeyOf<Inputs[keyof Inputs]>, S, Out> };
    },
  ): Stream<Out> {
    const handled = Object.entries(inputs).map(([input, stream]) => ({
      flow: stream[FLOW],
      onRecord: call.on[input]!,
    }));
    return new Stream(addProcess(name, handled, call));
  }
}

export class Job {
  readonly #define: (env: Environment, params: Params) => unknown;

  constructor(define: (env: Environment, params: Params) => unknown) {
    this.#define = define;
  }

  /** Runs the definition, as every process of a job does. */
  build(params: Params): Graph {
    const graph = new Graph();
    if (this.#define(new Environment(graph), { ...params }) instanceof Promise) {
      throw invalid('The function given to job() must not be async. Use `await` at the top of the file instead.');
    }
    if (!graph.steps.some(({ role }) => role.type === 'sink')) {
      throw invalid('The job has no sink, so its results would go nowhere. End a stream with .to(name, sink(url)).');
    }
    return graph;
  }
}

/** Defines a job, to be a file's default export. It must give the same steps each time for the same parameters. */
export function job(define: (env: Environment, params: Params) => void): Job {
  return new Job(define);
}
