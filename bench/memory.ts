import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { BROKERS, makeTopic, produce } from '../e2e/kafka/kcat.fixture.ts';
import { payments } from '../examples/payments/generate.ts';
import {
  cpuSecondsOf,
  type Figure,
  median,
  PAYMENTS,
  type Run,
  residentMiB,
  type Scope,
  startTidemark,
} from './measure.ts';

/** The payments job after a little input, with nothing more to read. */
export async function idle(scope: Scope): Promise<Figure[]> {
  const [input, output] = [await makeTopic({ partitions: 4 }), await makeTopic({ partitions: 4 })];
  await produce(input, [...payments(10_000, { perEventSecond: 50 })], ['-X', 'sticky.partitioning.linger.ms=0']);
  const run = startTidemark(
    scope,
    PAYMENTS,
    { input: `kafka://${BROKERS}/${input}`, output: `kafka://${BROKERS}/${output}` },
    '10s',
  );
  await run.report(({ records }) => records.read === 10_000 && records.written > 0);
  await sample(run, 30);
  const cpuBefore = cpuSecondsOf(jobPids(run));
  const samples = await sample(run, 30);
  const cpuShare = (cpuSecondsOf(jobPids(run)) - cpuBefore) / 30;
  return [
    { name: 'A JobManager and two TaskManagers: memory', value: median(samples), unit: 'MiB', limit: 400 },
    { name: 'The same: CPU', value: 100 * cpuShare, unit: '% of a core', limit: 2 },
  ];
}

/** An endless source, a shuffle, and a sink that takes a small part of what the source could give. */
export async function slowSink(scope: Scope): Promise<Figure[]> {
  const run = startTidemark(scope, fileURLToPath(new URL('./slow-sink.job.ts', import.meta.url)), {}, '5s');
  await run.report(({ phase }) => phase === 'running');
  const samples = await sample(run, 90);
  const { records, restarts } = await run.report();
  assert.equal(restarts, 0, run.stderr);
  return [
    {
      name: 'Memory in the last 30 s against the 30 s before',
      value: median(samples.slice(60)) / median(samples.slice(30, 60)),
      unit: 'x',
      limit: 1.1,
    },
    { name: 'Records written', value: records.written, unit: '' },
    { name: 'Records read and not yet written', value: records.read - records.written, unit: '' },
  ];
}

async function sample(run: Run, seconds: number): Promise<number[]> {
  const pids = jobPids(run);
  const samples: number[] = [];
  while (samples.length < seconds) samples.push(residentMiB(await setTimeout(1000, pids)));
  return samples;
}

function jobPids(run: Run): number[] {
  const pids = [...run.pids('jobmanager'), ...run.pids('taskmanager')];
  assert.equal(pids.length, 3);
  return pids;
}
