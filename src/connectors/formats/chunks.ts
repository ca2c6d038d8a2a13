import { isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import type { BadRecord, Chunk } from '../../api/source.ts';
import { messageOf, TidemarkError } from '../../platform/errors.ts';
import { type Cursor, type Layout, NO_RECORD, type Phase } from './layout.ts';

/** How far a text has been read. It always lies between two records. */
export interface Progress {
  offsetBytes: number;
  line: number;
  phase: Phase;
  /** The CRC-32 of all the bytes before the offset. */
  checksum: number;
}

export const BEGINNING: Progress = { offsetBytes: 0, line: 1, phase: 'start', checksum: 0 };

export interface Reading<T> {
  /** Names the text in messages. */
  name: string;
  layout: Layout<T>;
  maxRecordBytes?: number | undefined;
  /** The next block may be long in coming, so no record waits for it. */
  live?: boolean;
  /** Gives UTF-8 for a record that is not, or throws. */
  repair?: ((record: Buffer, place: string) => Buffer) | undefined;
}

const MAX_RECORD_BYTES = 16 * 2 ** 20;

/** Decodes the blocks that follow `from`. It holds no more than one block and twice the longest record at a time. */
export async function* chunksOf<T>(
  blocks: AsyncIterable<Buffer>,
  from: Progress,
  reading: Reading<T>,
): AsyncIterable<Chunk<T, Progress>> {
  let progress = from;
  let rest: Buffer = Buffer.alloc(0);
  const fresh: Buffer[] = [];
  let freshBytes = 0;
  for await (const block of blocks) {
    fresh.push(block);
    freshBytes += block.length;
    // Each try scans an unfinished record from its start, so trying at every block would take quadratic time.
    if (freshBytes < rest.length && !reading.live) continue;
    const bytes = rest.length > 0 ? Buffer.concat([rest, ...fresh]) : block;
    fresh.length = 0;
    freshBytes = 0;
    const chunk = decodeBlock(bytes, progress, false, reading);
    rest = bytes.subarray(chunk.position.offsetBytes - progress.offsetBytes);
    progress = chunk.position;
    if (rest.length < bytes.length) yield chunk;
  }
  yield decodeBlock(Buffer.concat([rest, ...fresh]), progress, true, reading);
}

function decodeBlock<T>(bytes: Buffer, from: Progress, last: boolean, reading: Reading<T>): Chunk<T, Progress> {
  const { name, layout, maxRecordBytes = MAX_RECORD_BYTES } = reading;
  const repair = reading.repair && !isUtf8(bytes) ? reading.repair : undefined;
  const cursor: Cursor = { at: 0, line: from.line, phase: from.phase };
  const records: T[] = [];
  const rejected: BadRecord[] = [];
  const lines: number[] = [];
  const starts: number[] = [];
  const placeOf = (line: number, start: number): string =>
    `${name} line ${line}${layout.sharesLines ? `, byte ${from.offsetBytes + start}` : ''}`;
  const tooLong = `the record is longer than ${maxRecordBytes} bytes; look for a lost quote, or raise maxRecordBytes`;

  function take(start: number, end: number, line: number): void {
    if (end - start > maxRecordBytes) throw new Error(tooLong);
    try {
      const repaired =
        repair && !isUtf8(bytes.subarray(start, end)) && repair(bytes.subarray(start, end), placeOf(line, start));
      const record = repaired ? layout.decode(repaired, 0, repaired.length) : layout.decode(bytes, start, end);
      if (record === NO_RECORD) return;
      records.push(record);
      lines.push(line);
      starts.push(start);
    } catch (error) {
      const copy = Buffer.from(bytes.subarray(start, end));
      rejected.push({ place: placeOf(line, start), reason: messageOf(error), bytes: copy });
    }
  }

  try {
    if (cursor.phase === 'unterminated' && bytes.length > 0) finishLine(bytes, cursor);
    layout.split(bytes, cursor, last, take);
    if (bytes.length - cursor.at > maxRecordBytes + 1) throw new Error(tooLong);
  } catch (error) {
    throw new TidemarkError(
      'BadRecord',
      `Cannot read on from ${placeOf(cursor.line, cursor.at)}: ${messageOf(error)}.`,
    );
  }
  const position: Progress = {
    offsetBytes: from.offsetBytes + cursor.at,
    line: cursor.line,
    phase: cursor.phase,
    checksum: extendChecksum(from.checksum, bytes.subarray(0, cursor.at)),
  };
  return { records, rejected, position, placeOf: (index) => placeOf(lines[index]!, starts[index]!) };
}

export function extendChecksum(checksum: number, bytes: Buffer): number {
  // zlib takes an empty buffer for a request to start again.
  return bytes.length > 0 ? crc32(bytes, checksum) : checksum;
}

/** A file has grown after a last line with no line end, which is harmless only if that line was whole. */
function finishLine(bytes: Buffer, cursor: Cursor): void {
  const ending = /^(\r\n|\n|\r)/.exec(bytes.toString('latin1', 0, 2));
  if (!ending) {
    throw new Error('the line grew after it was read as a record; write files elsewhere, and move them in when whole');
  }
  cursor.at = ending[0].length;
  cursor.line++;
  cursor.phase = 'start';
}
