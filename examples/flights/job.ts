import { job, sink, source, tumbling } from 'tidemark';

interface Flight {
  date: string;
  /** In minutes. */
  delay: number;
  origin: string;
}

const fields = { date: 'string', delay: 'number', origin: 'string' } as const;

/** `2001/01/01 00:47` is the clock at the airport. Read as UTC, a flight keeps its day on every machine. */
function departure({ date }: Flight): string {
  return date.replace(/^(\d{4})\/(\d\d)\/(\d\d) /, '$1-$2-$3T');
}

export default job((env, params) => {
  env
    .from('flights', source<Flight>(params.input, { fields }), { eventTime: departure, outOfOrder: '1h' })
    .keyBy((flight) => flight.origin)
    .window(tumbling('1d'))
    .aggregate('per-day', {
      init: () => ({ departures: 0, delay: 0 }),
      add: (total, flight) => ({ departures: total.departures + 1, delay: total.delay + flight.delay }),
      merge: (a, b) => ({ departures: a.departures + b.departures, delay: a.delay + b.delay }),
    })
    .map(({ key, window, value }) => ({
      airport: key,
      day: new Date(window.start).toISOString().slice(0, 10),
      departures: value.departures,
      mean_delay: value.delay / value.departures,
    }))
    .to('days', sink(params.output));
});
