export type { AsyncCall, AsyncOptions } from './api/async.ts';
export type { ParallelismOption } from './api/flow.ts';
export { type Environment, type Job, job, type Params, type SourceOptions } from './api/job.ts';
export type { IntervalJoinOptions } from './api/join.ts';
export type { CoProcessFunction, Emitted, ProcessContext, ProcessFunction, Timer, TimerService } from './api/process.ts';
export { type SideOutput, sideOutput } from './api/side-output.ts';
export type { PastEpoch, Prepared, Sink, SinkCommitter, SinkContext, SinkWriter, WriterContext } from './api/sink.ts';
export type { BadRecord, Chunk, Partition, Source, SourceContext, SourceReader } from './api/source.ts';
export type { ConnectedStreams, KeyedStream, Stream, WindowedStream } from './api/stream.ts';
export {
  type Aggregate,
  count,
  session,
  sliding,
  type TimeWindow,
  tumbling,
  type WindowOptions,
  type WindowResult,
  type Windows,
} from './api/windows.ts';
export { generate } from './connectors/generate.ts';
export { sink, source } from './connectors/url.ts';
export type { Duration } from './spec/duration.ts';
export {
  type AggregatingState,
  aggregatingState,
  type KeyedStateOptions,
  type ListState,
  listState,
  type MapState,
  mapState,
  reducingState,
  type ValueState,
  valueState,
} from './state/keyed-kinds.ts';
export type { Key } from './state/keys.ts';
export { broadcastState, type OperatorStateOptions, operatorState } from './state/task-kinds.ts';
