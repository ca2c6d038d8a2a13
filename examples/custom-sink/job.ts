import { generate, job } from 'tidemark';
import { ledgerSink } from './ledger-sink.ts';

export default job((env, params) => {
  const entries = generate({
    record: (id) => ({ id, amount_paise: 100 + (id % 900) }),
    count: Number(params.count),
    perSecond: 2000,
    partitions: 2,
  });
  env.from('entries', entries).to('ledger', ledgerSink(params.database));
});
