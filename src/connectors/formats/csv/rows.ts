import { CR, LF, QUOTE, SPACE, type Splitter } from '../layout.ts';

/**
 * The rows of a table, below line `afterLine`. Finding rows apart from reading their cells gives each its byte offset
 * for checkpoints, and lets a bad one be set aside whole.
 */
export function rows(separator: string, afterLine = 0): Splitter {
  const separatorByte = separator.charCodeAt(0);
  return (bytes, cursor, last, found) => {
    let quoted = false;
    // A quote counts at the start of a cell, and straight after a closing quote. Elsewhere it is text, as in 5" disk.
    let mayOpen = true;
    let { line } = cursor;
    for (let at = cursor.at; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) quoted = !quoted && mayOpen;
      else if (byte === LF || byte === CR) {
        if (byte === CR && at + 1 === bytes.length && !last) return;
        const end = at;
        if (byte === CR && bytes[at + 1] === LF) at++;
        line++;
        if (quoted) continue;
        if (cursor.line > afterLine) found(cursor.at, end, cursor.line);
        cursor.at = at + 1;
        cursor.line = line;
        mayOpen = true;
      } else if (!quoted) mayOpen = byte === separatorByte || (mayOpen && byte === SPACE);
    }
    if (!last || cursor.at === bytes.length) return;
    if (quoted) throw new Error('a quote in this row is never closed');
    if (cursor.line > afterLine) found(cursor.at, bytes.length, cursor.line);
    cursor.at = bytes.length;
    cursor.line = line;
    cursor.phase = 'unterminated';
  };
}

/** The cells of one row. Spaces around a cell are dropped, unless they are inside its quotes. */
export function cellsOf(row: string, separator: string): string[] {
  if (!row.includes('"')) return row.split(separator).map((cell) => cell.trim());
  const cells: string[] = [];
  for (let at = 0; at <= row.length; ) {
    while (row[at] === ' ') at++;
    const closing = row[at] === '"' ? closingQuote(row, at) : undefined;
    const next = row.indexOf(separator, closing ?? at);
    const end = next < 0 ? row.length : next;
    if (closing === undefined) cells.push(row.slice(at, end).trim());
    else if (row.slice(closing + 1, end).trim() === '') cells.push(row.slice(at + 1, closing).replaceAll('""', '"'));
    else
      throw new Error(`cell ${cells.length + 1} goes on after its closing quote; a quote inside quotes is written ""`);
    at = end + 1;
  }
  return cells;
}

function closingQuote(row: string, opening: number): number {
  for (let at = row.indexOf('"', opening + 1); at >= 0; at = row.indexOf('"', at + 2)) {
    if (row[at + 1] !== '"') return at;
  }
  throw new Error('a quote is never closed');
}
