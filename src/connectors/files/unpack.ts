import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, messageOf } from '../../platform/errors.ts';

/** A file as UTF-8 with no byte-order mark, whatever it was saved as. */
export interface Text {
  /** The first bytes, to tell the layout by. They are the same at every reading. */
  head: Buffer;
  /** The head is all there is. */
  whole: boolean;
  /** All the bytes, from the first. */
  blocks: AsyncIterable<Buffer>;
  /** Where the text starts in the file, if it lies there byte for byte. */
  startsAt: number | undefined;
  /** The file or the user said what the encoding is. */
  certain: boolean;
}

/** What is wrong with a whole file. The message is a reason, to follow the file's name. */
export class UnreadableError extends Error {}

const HEAD_BYTES = 128 * 1024;
const ALWAYS_INFLATED_BYTES = 64 * 2 ** 20;
const MAX_EXPANSION = 500;
const MARKS = { 'utf-8': 'efbbbf', 'utf-16le': 'fffe', 'utf-16be': 'feff' };
const NOT_TEXT = {
  'a ZIP archive or an Excel workbook': '504b0304',
  'an Excel workbook': 'd0cf11e0',
  'a Parquet file': '5041523115',
  'an Avro file': '4f626a01',
  'compressed with zstd': '28b52ffd',
  'compressed with xz': 'fd377a58',
  'in UTF-32': 'fffe0000',
};

export async function unpack(
  raw: AsyncIterable<Buffer>,
  options: { encoding?: string; maxExpansion?: number; binary: boolean },
): Promise<Text> {
  let text = await peek(raw);
  const compressed = startsWith(text.head, '1f8b08');
  if (compressed) text = await peek(inflate(text.blocks, options.maxExpansion ?? MAX_EXPANSION));
  if (options.binary) return { ...text, startsAt: compressed ? undefined : 0, certain: true };

  const { head } = text;
  const [kind] = Object.entries(NOT_TEXT).find(([, magic]) => startsWith(head, magic)) ?? [];
  if (kind) throw new UnreadableError(`it is ${kind}. Save it as CSV or JSON Lines in UTF-8, plain or with gzip`);
  const [marked] = Object.entries(MARKS).find(([, mark]) => startsWith(head, mark)) ?? [];
  const known = marked ?? (options.encoding ? new TextDecoder(options.encoding).encoding : unmarkedUtf16(head));
  if (known && known !== 'utf-8') {
    return { ...(await peek(transcode(text.blocks, known))), startsAt: undefined, certain: true };
  }
  if (marked) text = await peek(skip(text.blocks, 3));
  return { ...text, startsAt: compressed ? undefined : marked ? 3 : 0, certain: Boolean(known) };
}

/** Drops the first bytes, and shows them to `skipped`. */
export async function* skip(
  blocks: AsyncIterable<Buffer>,
  countBytes: number,
  skipped?: (bytes: Buffer) => void,
): AsyncIterable<Buffer> {
  let leftBytes = countBytes;
  for await (const block of blocks) {
    const dropped = block.subarray(0, leftBytes);
    leftBytes -= dropped.length;
    skipped?.(dropped);
    if (dropped.length < block.length) yield block.subarray(dropped.length);
  }
}

async function peek(source: AsyncIterable<Buffer>): Promise<Pick<Text, 'head' | 'whole' | 'blocks'>> {
  const iterator = source[Symbol.asyncIterator]();
  const seen: Buffer[] = [];
  let sizeBytes = 0;
  while (sizeBytes <= HEAD_BYTES) {
    const { done, value } = await iterator.next();
    if (done) break;
    seen.push(value);
    sizeBytes += value.length;
  }
  async function* blocks(): AsyncIterable<Buffer> {
    yield* seen.splice(0);
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return {
    head: Buffer.concat(seen, Math.min(sizeBytes, HEAD_BYTES)),
    whole: sizeBytes <= HEAD_BYTES,
    blocks: blocks(),
  };
}

function startsWith(bytes: Buffer, hex: string): boolean {
  return bytes.toString('hex', 0, hex.length / 2) === hex;
}

/** Data files are mostly ASCII, which in UTF-16 makes every other byte zero. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const start = head.subarray(0, 512);
  const mostlyZero = (parity: number): boolean =>
    start.filter((byte, index) => byte === 0 && index % 2 === parity).length > start.length / 4;
  if (mostlyZero(0) === mostlyZero(1)) return undefined;
  return mostlyZero(1) ? 'utf-16le' : 'utf-16be';
}

async function* inflate(blocks: AsyncIterable<Buffer>, maxExpansion: number): AsyncIterable<Buffer> {
  const gunzip = createGunzip({ chunkSize: 128 * 1024 });
  let sizeBytes = 0;
  try {
    for await (const block of pipeline(Readable.from(blocks, { objectMode: false }), gunzip, () => {})) {
      sizeBytes += block.length;
      if (sizeBytes > Math.max(ALWAYS_INFLATED_BYTES, gunzip.bytesWritten * maxExpansion)) {
        throw new UnreadableError(`it expands more than ${maxExpansion} times. If that is right, raise maxExpansion`);
      }
      yield block;
    }
  } catch (error) {
    if (!String(codeOf(error)).startsWith('Z_')) throw error;
    throw new UnreadableError(`its gzip data is damaged or cut short (${messageOf(error)})`);
  }
}

async function* transcode(blocks: AsyncIterable<Buffer>, encoding: string): AsyncIterable<Buffer> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    for await (const block of blocks) yield Buffer.from(decoder.decode(block, { stream: true }));
    yield Buffer.from(decoder.decode());
  } catch (error) {
    if (codeOf(error) !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error;
    throw new UnreadableError(`it is not valid ${encoding}. Set the option encoding to what it was saved in`);
  }
}
