import { job, sink, source, text } from 'tidemark';

export default job((env, params) => {
  env
    .from('lines', source(params.input, { format: text() }))
    .flatMap((line) => line.match(/\S+/g) ?? [])
    .map(Number)
    .filter(Number.isFinite)
    .keyBy(() => 'all')
    .aggregate('average', {
      init: () => ({ count: 0, sum: 0 }),
      add: ({ count, sum }, number) => ({ count: count + 1, sum: sum + number }),
      result: ({ count, sum }) => ({ count, average: sum / count }),
    })
    .map(({ value }) => value)
    .to('averages', sink(params.output));
});
