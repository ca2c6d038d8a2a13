import { broadcastState, job, mapState, sideOutput, sink, source, valueState } from 'tidemark';

interface Payment {
  card: string;
  ts_ms: number;
}

/** For bursts that begin at `from_ms` or later: more than `limit` payments within `within_ms` of the first is fraud. */
interface Rule {
  from_ms: number;
  limit: number;
  within_ms: number;
}

interface Burst {
  first: number;
  last: number;
  limit: number;
  count: number;
}

const FIRST_RULE: Rule = { from_ms: -Infinity, limit: 10, within_ms: 60_000 };
const late = sideOutput<Payment>('late');

function beginBurst(first: number, rules: Iterable<[number, Rule]>): Burst {
  let rule = FIRST_RULE;
  for (const [from, other] of rules) if (from <= first && from > rule.from_ms) rule = other;
  return { first, last: first + rule.within_ms - 1, limit: rule.limit, count: 0 };
}

export default job((env, params) => {
  const payments = env.from(
    'payments',
    source<Payment>(params.payments, { fields: { card: 'string', ts_ms: 'integer' } }),
    { eventTime: (payment) => payment.ts_ms, outOfOrder: '5s' },
  );
  // With event time, payments wait for the rules that came before them. Rules are rare, so that wait has a limit.
  const rules = env.from(
    'rules',
    source<Rule>(params.rules, { fields: { from_ms: 'integer', limit: 'integer', within_ms: 'integer' } }),
    { eventTime: (rule) => rule.from_ms, idleAfter: '1s' },
  );

  const alerts = payments
    .keyBy((payment) => payment.card)
    .connect(rules.broadcast())
    .process('bursts', {
      state: { rules: broadcastState<number, Rule>(), waiting: mapState<number, number>(), burst: valueState<Burst>() },
      // Payments come in any order, but timers fire in the order of time. So each payment waits for a timer.
      onLeft(payment, { state, timers, timestamp, watermark, emitTo }) {
        if (timestamp <= watermark) return emitTo(late, payment);
        state.waiting.set(timestamp, (state.waiting.get(timestamp) ?? 0) + 1);
        timers.event.set(timestamp);
      },
      onRight: (rule, { state }) => state.rules.set(rule.from_ms, rule),
      *onTimer({ time }, { key, state, timers }) {
        const burst = state.burst.get() ?? beginBurst(time, state.rules);
        const count = burst.count + (state.waiting.get(time) ?? 0);
        state.waiting.delete(time);
        if (burst.count <= burst.limit && count > burst.limit) {
          yield { card: key, first_ms: burst.first, alert_ms: time, limit: burst.limit };
        }
        if (time >= burst.last) return state.burst.clear();
        state.burst.set({ ...burst, count });
        timers.event.set(burst.last);
      },
    });

  alerts.to('alerts', sink(params.alerts));
  alerts.sideOutput(late).to('late', sink(params.late));
});
