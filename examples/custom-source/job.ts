import { job, sink } from 'tidemark';
import type { Entry } from './bank.ts';
import { feedSource } from './feed-source.ts';

export default job((env, params) => {
  env.from('feed', feedSource<Entry>(params.feed)).to('copy', sink(params.output));
});
