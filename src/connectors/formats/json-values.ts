import { CR, type Cursor, LF, QUOTE, SPACE, type Splitter, TAB } from './layout.ts';

const [COMMA, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from(',\\[]{}');

/** The elements of one JSON array, found without holding the whole of it. */
export const arrayElements: Splitter = (bytes, cursor, last, found) => {
  while (skipSpace(bytes, cursor)) {
    const byte = bytes[cursor.at];
    if (cursor.phase === 'closed') throw new Error('there is more text after the end of the JSON array');
    if (cursor.phase === 'start') cursor.phase = 'element';
    else if (byte === CLOSE_ARRAY) cursor.phase = 'closed';
    else if (cursor.phase === 'comma') {
      if (byte !== COMMA) throw new Error('a comma or the closing bracket of the JSON array is missing');
      cursor.phase = 'element';
    } else {
      if (!takeValue(bytes, cursor, found)) break;
      cursor.phase = 'comma';
      continue;
    }
    cursor.at++;
  }
  if (last && cursor.phase !== 'closed')
    throw new Error('the JSON array is never closed, so the file may be cut short');
};

/** JSON objects one after another, each over any number of lines. */
export const indentedValues: Splitter = (bytes, cursor, last, found) => {
  while (skipSpace(bytes, cursor) && takeValue(bytes, cursor, found));
  if (last && cursor.at < bytes.length)
    throw new Error('this JSON value is never closed, so the file may be cut short');
};

/** Says whether anything follows. */
function skipSpace(bytes: Buffer, cursor: Cursor): boolean {
  for (; isSpace(bytes[cursor.at]); cursor.at++) if (bytes[cursor.at] === LF) cursor.line++;
  return cursor.at < bytes.length;
}

function isSpace(byte: number | undefined): boolean {
  return byte === SPACE || byte === LF || byte === CR || byte === TAB;
}

/** Only brackets and quotes are followed here. `JSON.parse` judges the rest. */
function takeValue(bytes: Buffer, cursor: Cursor, found: Parameters<Splitter>[3]): boolean {
  let depth = 0;
  let { line } = cursor;
  for (let at = cursor.at; at < bytes.length; at++) {
    const byte = bytes[at];
    let end = -1;
    if (byte === QUOTE) {
      // No string holds a line end, so stopping at one keeps a lost quote from swallowing the records after it.
      for (at++; at < bytes.length && bytes[at] !== QUOTE; at++) {
        if (bytes[at] === BACKSLASH) at++;
        else if (bytes[at] === LF) throw new Error('a JSON string in this value is never closed');
      }
    } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
      if (depth <= 1) end = at + depth;
      depth--;
    } else if (depth === 0 && (byte === COMMA || isSpace(byte))) end = at;
    else if (byte === LF) line++;
    if (end < 0) continue;
    if (end === cursor.at) throw new Error(`a JSON value should be here, not "${String.fromCharCode(byte!)}"`);
    found(cursor.at, end, cursor.line);
    cursor.at = end;
    cursor.line = line;
    return true;
  }
  return false;
}
