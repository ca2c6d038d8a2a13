import { job, sideOutput, sink, source } from 'tidemark';

interface Order {
  order_id: string;
  amount_paise: number;
  placed_at: string;
}

interface Payment {
  payment_id: string;
  order_id: string;
  amount_paise: number;
  paid_at: string;
}

const unpaid = sideOutput<Order>('unpaid');
const unexpected = sideOutput<Payment>('unexpected');
const late = sideOutput<Order | Payment>('late');

export default job((env, params) => {
  const orders = env
    .from('orders', source<Order>(params.orders), { eventTime: (order) => order.placed_at, outOfOrder: '1m' })
    .keyBy((order) => order.order_id);
  const payments = env
    .from('payments', source<Payment>(params.payments), { eventTime: (payment) => payment.paid_at, outOfOrder: '1m' })
    .keyBy((payment) => payment.order_id);

  const pairs = orders.intervalJoin('paid-in-time', payments, {
    after: '15m',
    unmatchedLeft: unpaid,
    unmatchedRight: unexpected,
    lateLeft: late,
    lateRight: late,
  });

  pairs
    .map(({ key, left: order, right: payment }) => ({
      order_id: key,
      payment_id: payment.payment_id,
      owed_paise: order.amount_paise - payment.amount_paise,
    }))
    .to('paid', sink(params.paid));

  pairs
    .sideOutput(unpaid)
    .map((order) => ({ problem: 'unpaid', ...order }))
    .union(
      pairs.sideOutput(unexpected).map((payment) => ({ problem: 'unexpected', ...payment })),
      pairs.sideOutput(late).map((record) => ({ problem: 'late', ...record })),
    )
    .to('problems', sink(params.problems));
});
