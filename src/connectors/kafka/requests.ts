import { array, boolean, bytes, int8, int16, int32, int64, nullable, string, struct, uuid, type Wire } from './wire.ts';

/** One version of one of Kafka's requests. Every broker from 3.1 on speaks all of these. */
export interface Api<Request, Response> {
  name: string;
  key: number;
  version: number;
  request: Wire<Request>;
  response: Wire<Response>;
}

export interface Throttled {
  throttleMs: number;
}

const throttleMs = int32;
const error = int16;
const partition = int32;
const producer = { transactionalId: string, producerId: int64, producerEpoch: int16 };

function topicsOf<T>(partitions: Wire<T>): Wire<{ name: string; partitions: T[] }[]> {
  return array(struct({ name: string, partitions: array(partitions) }));
}

export const Produce = {
  name: 'Produce',
  key: 0,
  version: 9,
  request: struct({
    transactionalId: nullable(string),
    acks: int16,
    timeoutMs: int32,
    topics: topicsOf(struct({ partition, batch: bytes })),
  }),
  response: struct({
    topics: topicsOf(
      struct({
        partition,
        error,
        baseOffset: int64,
        appendTime: int64,
        logStartOffset: int64,
        recordErrors: array(struct({ index: int32, message: string })),
        message: string,
      }),
    ),
    throttleMs,
  }),
};

export const FetchedPartition = struct(
  {
    partition,
    error,
    highWatermark: int64,
    lastStableOffset: int64,
    logStartOffset: int64,
    aborted: array(struct({ producerId: int64, firstOffset: int64 })),
    preferredReplica: int32,
    batches: bytes,
  },
  { diverging: struct({ epoch: int32, endOffset: int64 }) },
);

export const Fetch = {
  name: 'Fetch',
  key: 1,
  version: 13,
  request: struct({
    replicaId: int32,
    maxWaitMs: int32,
    minBytes: int32,
    maxBytes: int32,
    committedOnly: boolean,
    sessionId: int32,
    sessionEpoch: int32,
    topics: array(
      struct({
        topicId: uuid,
        partitions: array(
          struct({
            partition,
            leaderEpoch: int32,
            offset: int64,
            lastFetchedEpoch: int32,
            logStartOffset: int64,
            maxBytes: int32,
          }),
        ),
      }),
    ),
    forgottenTopics: array(struct({})),
    rack: string,
  }),
  response: struct({
    throttleMs,
    error,
    sessionId: int32,
    topics: array(struct({ topicId: uuid, partitions: array(FetchedPartition) })),
  }),
};

export const ListOffsets = {
  name: 'ListOffsets',
  key: 2,
  version: 6,
  request: struct({
    replicaId: int32,
    committedOnly: boolean,
    topics: topicsOf(struct({ partition, leaderEpoch: int32, timestamp: int64 })),
  }),
  response: struct({
    throttleMs,
    topics: topicsOf(struct({ partition, error, timestamp: int64, offset: int64, leaderEpoch: int32 })),
  }),
};

export const TopicMetadata = struct({
  error,
  name: string,
  topicId: uuid,
  internal: boolean,
  partitions: array(
    struct({
      error,
      partition,
      leader: int32,
      leaderEpoch: int32,
      replicas: array(int32),
      inSync: array(int32),
      offline: array(int32),
    }),
  ),
  operations: int32,
});

export const Metadata = {
  name: 'Metadata',
  key: 3,
  version: 12,
  request: struct({
    topics: nullable(array(struct({ topicId: uuid, name: string }))),
    create: boolean,
    withOperations: boolean,
  }),
  response: struct({
    throttleMs,
    brokers: array(struct({ id: int32, host: string, port: int32, rack: string })),
    clusterId: string,
    controller: int32,
    topics: array(TopicMetadata),
  }),
};

export const OffsetCommit = {
  name: 'OffsetCommit',
  key: 8,
  version: 8,
  request: struct({
    group: string,
    generation: int32,
    member: string,
    instance: nullable(string),
    topics: topicsOf(struct({ partition, offset: int64, leaderEpoch: int32, metadata: string })),
  }),
  response: struct({ throttleMs, topics: topicsOf(struct({ partition, error })) }),
};

export const OffsetFetch = {
  name: 'OffsetFetch',
  key: 9,
  version: 7,
  request: struct({ group: string, topics: topicsOf(partition), stableOnly: boolean }),
  response: struct({
    throttleMs,
    topics: topicsOf(struct({ partition, offset: int64, leaderEpoch: int32, metadata: string, error })),
    error,
  }),
};

export const FindCoordinator = {
  name: 'FindCoordinator',
  key: 10,
  version: 3,
  request: struct({ key: string, kind: int8 }),
  response: struct({ throttleMs, error, message: string, id: int32, host: string, port: int32 }),
};

export const CreateTopics = {
  name: 'CreateTopics',
  key: 19,
  version: 5,
  request: struct({
    topics: array(
      struct({
        name: string,
        partitions: int32,
        replicas: int16,
        assignments: array(struct({})),
        configs: array(struct({ name: string, value: string })),
      }),
    ),
    timeoutMs: int32,
    validateOnly: boolean,
  }),
  response: struct({
    throttleMs,
    topics: array(
      struct({
        name: string,
        error,
        message: string,
        partitions: int32,
        replicas: int16,
        configs: array(struct({ name: string, value: string, readOnly: boolean, source: int8, sensitive: boolean })),
      }),
    ),
  }),
};

export const InitProducerId = {
  name: 'InitProducerId',
  key: 22,
  version: 4,
  request: struct({ transactionalId: string, timeoutMs: int32, producerId: int64, producerEpoch: int16 }),
  response: struct({ throttleMs, error, producerId: int64, producerEpoch: int16 }),
};

export const AddPartitionsToTxn = {
  name: 'AddPartitionsToTxn',
  key: 24,
  version: 3,
  request: struct({ ...producer, topics: topicsOf(partition) }),
  response: struct({ throttleMs, topics: topicsOf(struct({ partition, error })) }),
};

export const EndTxn = {
  name: 'EndTxn',
  key: 26,
  version: 3,
  request: struct({ ...producer, commit: boolean }),
  response: struct({ throttleMs, error }),
};

export const DescribeTransactions = {
  name: 'DescribeTransactions',
  key: 65,
  version: 0,
  request: struct({ transactionalIds: array(string) }),
  response: struct({
    throttleMs,
    transactions: array(
      struct({
        error,
        transactionalId: string,
        state: string,
        timeoutMs: int32,
        startTime: int64,
        producerId: int64,
        producerEpoch: int16,
        topics: topicsOf(partition),
      }),
    ),
  }),
};

/** Arranges entries as requests list them, keeping their order within each topic. */
export function byTopic<Entry extends { topic: string }, T>(
  entries: Iterable<Entry>,
  toPartition: (entry: Entry) => T,
): { name: string; partitions: T[] }[] {
  return Array.from(
    groupBy(entries, (entry) => entry.topic),
    ([name, group]) => ({ name, partitions: group.map(toPartition) }),
  );
}

/** `Map.groupBy`, which Node 20 lacks. */
export function groupBy<T, Key>(values: Iterable<T>, keyOf: (value: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const value of values) {
    const key = keyOf(value);
    groups.get(key)?.push(value) ?? groups.set(key, [value]);
  }
  return groups;
}
