import type { Chunk, SourceContext, SourceReader } from '../../api/source.ts';
import { type Clock, sleep, systemClock } from '../../platform/clock.ts';
import { TidemarkError } from '../../platform/errors.ts';
import { parseDuration } from '../../spec/duration.ts';
import { type InputFile, listerOf } from './listing.ts';
import { type FilePosition, readFile, UNREAD } from './read.ts';
import type { FileSourceOptions } from './source.ts';

interface Entry {
  id: string;
  position: FilePosition;
  /** When it was first missed from the listing. */
  goneSinceMs?: number;
}

export interface WatchPosition {
  /** The files that were read to their end. */
  done: readonly Entry[];
  current?: Entry;
}

/** A file that is out of sight for a while, as when a mount drops, must not be read again when it returns. */
const FORGET_AFTER_MS = 24 * 3_600_000;
const MANY_FILES = 10_000;
const LONG_WAIT_MS = 30_000;

/**
 * The whole folder is one partition, read file by file in order of name. So the watermark follows the newest file,
 * where a partition for each would leave it with the oldest, or let one task's file make another's late.
 */
export function watchFiles<T>(
  options: FileSourceOptions<T>,
  context: SourceContext,
  clock: Clock = systemClock,
): SourceReader<T, WatchPosition> {
  const list = listerOf(options);
  const warned = new Set<string>();
  function warnOnce(message: string): void {
    if (!warned.has(message)) context.log.warn(message);
    warned.add(message);
  }

  async function* read(_partition: string, from: WatchPosition): AsyncIterable<Chunk<T, WatchPosition>> {
    let { done, current } = from;
    let stamps = new Map<string, string>();
    for (let busySinceMs = clock.now(); ; await sleep(clock, parseDuration(options.watch!)!, context.signal)) {
      const listed = await list();
      if (!listed) warnOnce(`There is no file at ${options.path} yet.`);
      const files = listed ?? [];
      done = stillRemembered(done, files, clock.now());
      const known = new Map(done.map(({ id, position }) => [id, position]));
      const waiting = files.filter(({ id, stamp }) => id !== current?.id && known.get(id)?.stamp !== stamp);
      if (current) waiting.unshift(unfinished(current, files, options.path));

      // A file counts as whole once two listings agree on it. Those after it wait, to keep their order.
      const growing = waiting.find(({ id, stamp }) => id !== current?.id && stamps.get(id) !== stamp);
      const ready = growing ? waiting.slice(0, waiting.indexOf(growing)) : waiting;
      stamps = new Map(files.map(({ id, stamp }) => [id, stamp]));
      for (const file of ready) {
        current ??= { id: file.id, position: known.get(file.id) ?? UNREAD };
        if (known.has(file.id)) done = done.filter(({ id }) => id !== file.id);
        for await (const chunk of readFile(file, current.position, options, context)) {
          current = { id: file.id, position: chunk.position };
          yield { ...chunk, position: { done, current } };
        }
        done = [...done, current];
        current = undefined;
        yield { records: [], position: { done } };
      }

      if (!growing || ready.length > 0) busySinceMs = clock.now();
      else if (clock.now() - busySinceMs > Math.max(LONG_WAIT_MS, 3 * parseDuration(options.watch!)!)) {
        warnOnce(`${growing.name} keeps changing, and holds up the files after it. Move files in when they are whole.`);
      }
      if (done.length >= MANY_FILES) {
        const count = MANY_FILES * 2 ** Math.floor(Math.log2(done.length / MANY_FILES));
        const way = 'Remove the files that have been read, and they are forgotten a day later.';
        warnOnce(`Every checkpoint lists ${count} files or more from ${options.path}. ${way}`);
      }
      yield { records: [], position: { done }, caughtUp: !growing };
    }
  }

  return { partitions: async () => [{ id: options.path, ordinal: 0, start: { done: [] } }], read };
}

function stillRemembered(done: readonly Entry[], files: InputFile[], nowMs: number): Entry[] {
  const present = new Set(files.map(({ id }) => id));
  return done.flatMap(({ id, position, goneSinceMs = nowMs }): Entry[] => {
    if (present.has(id)) return [{ id, position }];
    return nowMs - goneSinceMs < FORGET_AFTER_MS ? [{ id, position, goneSinceMs }] : [];
  });
}

function unfinished({ id }: Entry, files: InputFile[], path: string): InputFile {
  const file = files.find((file) => file.id === id);
  if (file) return file;
  throw new TidemarkError(
    'InputLost',
    `${id} was removed from ${path} before a checkpoint held all of it. Put it back.`,
  );
}
