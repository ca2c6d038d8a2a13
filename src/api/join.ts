import { IntervalJoin } from '../operators/interval-join.ts';
import { type Duration, durationMs } from '../spec/duration.ts';
import { extend, type Flow, type ParallelismOption } from './flow.ts';
import { invalid } from './graph.ts';
import type { SideOutput } from './side-output.ts';
import { requireEventTime } from './windows.ts';

export interface IntervalJoinOptions<Left, Right> extends ParallelismOption {
  /** How long before a left record its partner may be, bounds included. A negative number means after. Default: 0. */
  before?: Duration;
  /** How long after a left record its partner may be, bounds included. A negative number means before. Default: 0. */
  after?: Duration;
  /** Where records go that found no partner, once none can come. */
  unmatchedLeft?: SideOutput<Left>;
  unmatchedRight?: SideOutput<Right>;
  /** Where records go that came at or behind the watermark. They are counted in any case. */
  lateLeft?: SideOutput<Left>;
  lateRight?: SideOutput<Right>;
}

export function addIntervalJoin(name: string, inputs: Flow[], options: IntervalJoinOptions<unknown, unknown>): Flow {
  requireEventTime(name, inputs);
  const [beforeMs, afterMs] = (['before', 'after'] as const).map((bound) => {
    const duration = options[bound] ?? 0;
    const what = `The \`${bound}\` of step "${name}"`;
    return typeof duration === 'number' && duration < 0 ? -durationMs(-duration, what) : durationMs(duration, what);
  }) as [number, number];
  if (-beforeMs > afterMs) throw invalid(`The interval of step "${name}" is empty, so nothing could ever match.`);
  const { lateLeft, lateRight, unmatchedLeft, unmatchedRight, parallelism } = options;
  const left = { fromMs: -beforeMs, toMs: afterMs, lateOutput: lateLeft?.name, unmatchedOutput: unmatchedLeft?.name };
  const right = {
    fromMs: -afterMs,
    toMs: beforeMs,
    lateOutput: lateRight?.name,
    unmatchedOutput: unmatchedRight?.name,
  };
  return extend(inputs, {
    name,
    role: { type: 'operator', create: (context) => new IntervalJoin([left, right], context) },
    states: [{ name: 'join', kind: 'an interval join', version: 1 }],
    keyed: true,
    parallelism,
  });
}
