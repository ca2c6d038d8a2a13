import type { SinkContext } from '../../api/sink.ts';
import { TidemarkError } from '../../platform/errors.ts';
import type { Cluster, TopicPartition } from './cluster.ts';
import { Code, check, Passing } from './errors.ts';
import { type Cursor, Fetcher } from './fetcher.ts';
import { offsetAt } from './offsets.ts';
import { PieceBuilder } from './piece.ts';
import type { Producer } from './producer.ts';
import { CreateTopics } from './requests.ts';

const CONFIGS = [
  { name: 'cleanup.policy', value: 'compact' },
  // The segment being written is never compacted, and a repair may have to read through it.
  { name: 'segment.bytes', value: String(16 * 1024 * 1024) },
];

/** Where a transaction's marker was written. */
export interface Mark {
  topic: string;
  topicId: string;
  offset: string;
}

/**
 * Lasting evidence of which transactions were committed, since brokers soon forget. Each transaction writes a marker
 * to this compacted topic, with its task as the key and its checkpoint id as the value. A task's transactions commit
 * in order, so a committed marker vouches for its own checkpoint and all earlier ones.
 */
export class Ledger {
  readonly #cluster: Cluster;
  readonly #place: TopicPartition;
  readonly #key: string;

  constructor(cluster: Cluster, topic: string, { jobId, step }: SinkContext, task: number) {
    this.#cluster = cluster;
    this.#place = { topic, partition: 0 };
    this.#key = `${jobId}/${step}/${task}`;
  }

  /** Makes the topic if it is not there, and gives its id. */
  open(): Promise<string> {
    const { topic: name } = this.#place;
    return this.#cluster.retry(async () => {
      const { error, topicId } = (await this.#cluster.describe([name]))[0]!;
      if (error === Code.UnknownTopic) {
        const topics = [{ name, partitions: 1, replicas: -1, assignments: [], configs: CONFIGS }];
        const response = await this.#cluster.askAny(CreateTopics, { topics, timeoutMs: 20_000, validateOnly: false });
        const made = response.topics[0]!;
        if (made.error !== Code.TopicAlreadyExists) this.#checkAccess(made.error, made.message);
      }
      // A topic that was just made is still unknown here, which is a passing failure: the next attempt finds it.
      this.#checkAccess(error, '');
      return topicId;
    });
  }

  /** Writes the marker inside the producer's transaction. */
  async mark(producer: Producer, checkpointId: number): Promise<Mark> {
    const { topic } = this.#place;
    const marker = new PieceBuilder();
    marker.add(topic, Date.now(), this.#key, String(checkpointId), []);
    // The id comes first. Were it taken later, a ledger made again in between would pass for proof of an abort.
    const topicId = await this.open();
    return { topic, topicId, offset: String(await producer.sendOne(marker.take(), this.#place)) };
  }

  /**
   * What became of the transaction that wrote `original`. `fresh` must have been written after its id was fenced, so
   * that whatever ended that transaction, or an earlier repair of it, lies before `fresh`.
   */
  async outcomeOf(checkpointId: number, original: Mark, fresh: Mark): Promise<'committed' | 'aborted' | 'unknown'> {
    const earliest = await offsetAt(this.#cluster, this.#place, 'earliest');
    const intact = original.topicId === fresh.topicId && earliest <= BigInt(original.offset);
    const offset = intact ? BigInt(original.offset) : earliest;
    // Reading only what is committed would stall behind any other task's open transaction.
    const fetcher = new Fetcher(this.#cluster, false);
    const vouching = new Set<bigint>();
    let cursor: Cursor = { ...this.#place, topicId: fresh.topicId, offset, epoch: -1, caughtUp: false };
    while (cursor.offset <= BigInt(fresh.offset)) {
      const fetched = await fetcher.fetch(cursor);
      if ('broken' in fetched)
        throw new TidemarkError('Unreachable', `The topic ${fresh.topic} changed as it was read.`);
      for (const batch of fetched.batches) {
        batch.verify();
        if (batch.isControl) {
          if (vouching.delete(batch.producerId) && batch.outcome === 'commit') return 'committed';
          continue;
        }
        for (const record = batch.records(); record.next(); ) {
          const key = record.bytes.toString('utf8', record.keyStart, record.keyStart + record.keyLength);
          const value = record.bytes.toString('utf8', record.valueStart, record.valueStart + record.valueLength);
          if (key === this.#key && Number(value) >= checkpointId) vouching.add(batch.producerId);
        }
      }
      cursor = fetched.next;
    }
    return intact && BigInt(original.offset) < BigInt(fresh.offset) ? 'aborted' : 'unknown';
  }

  #checkAccess(code: number, detail: string): void {
    try {
      check(code, `make the Kafka topic ${this.#place.topic}`);
    } catch (error) {
      if (error instanceof Passing) throw error;
      throw new TidemarkError(
        'InvalidSpec',
        `Cannot make or use the ledger topic ${this.#place.topic} (Kafka error ${code}${detail && `: ${detail}`}). ` +
          'Grant the ACLs Create, Write and Read on it, or make it yourself with cleanup.policy=compact. ' +
          'Or set ledger to false on the sink, and accept that an outage longer than transactionTimeout loses output.',
      );
    }
  }
}
