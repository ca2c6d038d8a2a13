import { type Duration, durationMs } from '../spec/duration.ts';
import { checkFunction, checkKeys, checkName, invalid } from './checks.ts';
import { flowOf, type ParallelismOption } from './flow.ts';
import { Graph, type SourceSettings } from './graph.ts';
import { addProcess, checkProcess, type OnRecord, type StatefulFunction, type States } from './process.ts';
import type { SideOutput } from './side-output.ts';
import type { BadRecord, Source } from './source.ts';
import { flowIn, type Input, type RecordOf, Stream } from './stream.ts';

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

const SOURCE_OPTIONS = ['eventTime', 'outOfOrder', 'idleAfter', 'maxDrift', 'onBadRecord', 'parallelism'] as const;

type KeyOf<I> = I extends Input<unknown, infer K> ? K : never;
type Inputs = Record<string, Input<unknown, unknown>>;
type Handlers<In extends Inputs, S extends States> = {
  [Name in keyof In]: OnRecord<RecordOf<In[Name]>, KeyOf<In[keyof In]>, S, unknown>;
};
type ItemOf<List> = List extends Iterable<infer Item> ? Item : never;
type EmittedBy<Handler> = Handler extends (...all: never) => infer Result ? ItemOf<Result> : never;

/** Where a job's streams begin. */
export class Environment {
  readonly #graph: Graph;

  constructor(graph: Graph) {
    this.#graph = graph;
  }

  from<T>(name: string, source: Source<T>, options: SourceOptions<NoInfer<T>> = {}): Stream<T> {
    checkName('from', name);
    if (typeof source?.open !== 'function') throw invalid(`Step "${name}" needs a source: from(name, source(url)).`);
    checkKeys(`Source "${name}"`, options, SOURCE_OPTIONS);
    const { eventTime, onBadRecord = 'fail', parallelism = Infinity } = options;
    if (eventTime !== undefined) checkFunction(`The eventTime of source "${name}"`, eventTime);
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
    const sideOutputs = typeof onBadRecord === 'string' ? [] : [onBadRecord.name];
    const step = this.#graph.add({ name, role: { type: 'source', settings }, states, sideOutputs, parallelism }, []);
    return new Stream(flowOf(this.#graph, step, eventTime !== undefined, name));
  }

  /** As `connect` and `process`, for any number of streams: `on` has a function for each. */
  process<In extends Inputs, On extends Handlers<In, S>, Out = never, S extends States = Record<never, never>>(
    name: string,
    inputs: In,
    call: StatefulFunction<KeyOf<In[keyof In]>, S, Out> & { on: On },
  ): Stream<Out | EmittedBy<On[keyof In]>> {
    checkProcess(name, call, ['on']);
    checkKeys(`The \`on\` of step "${name}"`, call.on, Object.keys(inputs));
    const handled = Object.entries(inputs).map(([input, stream]) => ({
      flow: flowIn(name, stream),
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
