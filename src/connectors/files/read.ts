import type { Chunk, SourceContext } from '../../api/source.ts';
import { codeOf, messageOf, TidemarkError } from '../../platform/errors.ts';
import { type Log, logTo, silentLog } from '../../platform/log.ts';
import { NotFoundError } from '../../storage/storage.ts';
import { BEGINNING, chunksOf, extendChecksum, type Progress, type Reading } from '../formats/chunks.ts';
import { layoutOf } from '../formats/detect.ts';
import type { Layout } from '../formats/layout.ts';
import { fromWindows1252 } from '../formats/windows-1252.ts';
import type { InputFile } from './listing.ts';
import type { FileSourceOptions } from './source.ts';
import { skip, type Text, UnreadableError, unpack } from './unpack.ts';

/** The offset counts bytes of the text as UTF-8, after gzip and a byte-order mark are taken off. */
export interface FilePosition extends Progress {
  /** While the file still has this stamp, the checksum needs no checking. */
  stamp: string;
  /** With this stamp, the file holds no more. */
  ended?: true;
}

export const UNREAD: FilePosition = { ...BEGINNING, stamp: '' };

const UTF8_SEQUENCE = /[\xC2-\xDF][\x80-\xBF]|[\xE0-\xEF][\x80-\xBF]{2}|[\xF0-\xF4][\x80-\xBF]{3}/;

/** Yields the records that follow a position. Throws if what came before it is no longer the same. */
export async function* readFile<T>(
  file: InputFile,
  from: FilePosition,
  options: FileSourceOptions<T>,
  { log, signal }: SourceContext,
): AsyncIterable<Chunk<T, FilePosition>> {
  const opened: AsyncIterator<Buffer>[] = [];
  function open(fromByte: number): AsyncIterable<Buffer> {
    const iterator = file.read(fromByte)[Symbol.asyncIterator]();
    opened.push(iterator);
    return { [Symbol.asyncIterator]: () => iterator };
  }
  // A task that ends just stops pulling, which would leave the file open.
  const close = (): Promise<unknown> => Promise.allSettled(opened.map((iterator) => iterator.return?.()));
  signal.addEventListener('abort', close);
  const openText = (): Promise<Text> => unpack(open(0), { ...options, binary: options.format === 'bytes' });

  try {
    const stamp = (await file.restamp()) ?? file.stamp;
    if (from.ended && stamp === from.stamp) return;
    const text = await openText();
    let blocks: AsyncIterable<Buffer>;
    if (from.offsetBytes > 0 && stamp === from.stamp && text.startsAt !== undefined) {
      await close();
      // One byte early, since S3 refuses a range that starts at the end of an object.
      blocks = skip(open(text.startsAt + from.offsetBytes - 1), 1);
    } else blocks = following(text.blocks, from, file);

    const reading: Reading<T> = {
      name: file.name,
      layout: layoutFor(file, text, options, from.offsetBytes === 0 ? log : silentLog),
      maxRecordBytes: options.maxRecordBytes,
      repair: options.format === 'bytes' ? undefined : repairer(text, log),
    };
    let position = from;
    let empty = from.offsetBytes === 0;
    for await (const chunk of chunksOf(blocks, from, reading)) {
      // A closed file looks like one that has ended, and its last line like a whole one.
      signal.throwIfAborted();
      position = { ...chunk.position, stamp };
      empty &&= chunk.records.length === 0 && !chunk.rejected?.length;
      yield { ...chunk, position };
    }
    if (empty) log.warn(`${file.name} holds no records.`);
    if (((await file.restamp()) ?? stamp) !== stamp) {
      // It was written to while it was read, which is harmless only if it grew after its last whole record.
      for await (const _ of chunksOf(following((await openText()).blocks, position, file), position, reading)) break;
    }
    yield { records: [], position: { ...position, ended: true } };
  } catch (error) {
    throw signal.aborted ? signal.reason : explained(error, file);
  } finally {
    signal.removeEventListener('abort', close);
    await close();
  }
}

/** The bytes after a position, once those before it prove to be the ones that were read. */
async function* following(blocks: AsyncIterable<Buffer>, from: Progress, file: InputFile): AsyncIterable<Buffer> {
  let checksum = 0;
  function check(): void {
    if (checksum === from.checksum) return;
    const way = 'Put the old file back and give the new one another name, or start the job afresh.';
    throw new TidemarkError('InputLost', `${file.name} has changed since it was read up to line ${from.line}. ${way}`);
  }
  const count = (bytes: Buffer): void => {
    checksum = extendChecksum(checksum, bytes);
  };
  for await (const block of skip(blocks, from.offsetBytes, count)) {
    check();
    yield block;
  }
  check();
}

function layoutFor<T>(file: InputFile, text: Text, options: FileSourceOptions<T>, log: Log): Layout<T> {
  try {
    return layoutOf(
      file.id,
      text.head,
      text.whole,
      options,
      logTo((level, message) => log[level](`${file.name} ${message}`)),
    );
  } catch (error) {
    throw new UnreadableError(messageOf(error));
  }
}

/** Reads a record that is not UTF-8 as Windows-1252, unless there are signs that the file is UTF-8 after all. */
function repairer({ head, certain }: Text, log: Log): Reading<unknown>['repair'] {
  let utf8: boolean | undefined;
  let warned = false;
  return (record, place) => {
    utf8 ??= certain || UTF8_SEQUENCE.test(head.toString('latin1'));
    if (utf8 || UTF8_SEQUENCE.test(record.toString('latin1'))) {
      throw new Error('it is not valid UTF-8, though the file seems to be; mend it, or set the option encoding');
    }
    if (!warned)
      log.warn(
        `${place} is not valid UTF-8, so it is read as Windows-1252. If that is wrong, set the option encoding.`,
      );
    warned = true;
    return fromWindows1252(record);
  };
}

function explained(error: unknown, { name }: InputFile): unknown {
  if (error instanceof UnreadableError) return new TidemarkError('BadRecord', `Cannot read ${name}: ${error.message}.`);
  if (error instanceof NotFoundError) {
    return new TidemarkError('InputLost', `${name} was removed before it was read to its end. Put it back.`);
  }
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const reason = codeOf(error) === 'EACCES' ? 'InvalidSpec' : 'Unreachable';
  return new TidemarkError(reason, `Cannot read ${name}: ${error.message}.`);
}
