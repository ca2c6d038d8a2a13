import { job, sink, source, tumbling } from 'tidemark';

interface Payment {
  merchant_id: string;
  amount_paise: number;
  ts_ms: number;
}

// Declared fields give CSV cells their types, and refuse JSON that has other ones. Dropping the rest is faster.
const fields = { merchant_id: 'string', amount_paise: 'integer', ts_ms: 'integer' } as const;
const reading = { fields, otherFields: 'drop' } as const;

export default job((env, params) => {
  env
    .from('payments', source<Payment>(params.input, reading), { eventTime: (p) => p.ts_ms, outOfOrder: '5s' })
    .keyBy((p) => p.merchant_id)
    .window(tumbling('1m'))
    .aggregate('per-minute', {
      init: () => ({ count: 0, amount_paise: 0 }),
      add: (total, p) => ({ count: total.count + 1, amount_paise: total.amount_paise + p.amount_paise }),
      merge: (a, b) => ({ count: a.count + b.count, amount_paise: a.amount_paise + b.amount_paise }),
    })
    .map(({ key, window, value }) => ({ merchant_id: key, window_start: window.start, ...value }))
    .to('totals', sink(params.output));
});
