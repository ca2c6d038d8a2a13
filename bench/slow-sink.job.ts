import { setTimeout } from 'node:timers/promises';
import { generate, job, type Sink } from 'tidemark';
import { payment } from '../examples/payments/generate.ts';

const RECORDS_PER_SECOND = 10_000;

const slow: Sink<unknown> = {
  location: 'nowhere',
  writer: async () => ({ write: (records) => setTimeout((1000 * records.length) / RECORDS_PER_SECOND) }),
};

export default job((env) => {
  env
    .from('payments', generate({ record: (index) => payment(index, { merchants: 1000 }), partitions: 2 }))
    .keyBy((p) => p.merchant_id)
    .aggregate('count', { init: () => 0, add: (count) => count + 1 })
    .to('slow', slow);
});
