import type { Log } from '../../platform/log.ts';
import { sampleOf } from './csv/header.ts';
import { type TableOptions, tableLayout } from './csv/table.ts';
import type { Format } from './format.ts';
import { arrayElements, indentedValues } from './json-values.ts';
import { CR, type Layout, LF } from './layout.ts';
import { lines } from './lines.ts';
import { type MessageOptions, messageFormat } from './message.ts';

export type FormatName = 'json' | 'jsonl' | 'csv' | 'tsv' | 'text' | 'bytes';

export interface LayoutOptions<T> extends Omit<MessageOptions<T>, 'format'>, TableOptions {
  /** By default it comes from the file's extension, and then from its content. A Format is given each line. */
  format?: FormatName | Format<T>;
}

const EXTENSIONS: Record<string, FormatName> = {
  json: 'json',
  jsonl: 'jsonl',
  ndjson: 'jsonl',
  csv: 'csv',
  tsv: 'tsv',
};

export function formatByExtension(path: string): FormatName | undefined {
  const extension = /\.(json|jsonl|ndjson|csv|tsv)(\.gz)?\/*$/i.exec(path)?.[1];
  return extension ? EXTENSIONS[extension.toLowerCase()] : undefined;
}

/** Works out how to read a file from its name and first bytes. `whole` says that they are all it has. */
export function layoutOf<T>(
  path: string,
  head: Buffer,
  whole: boolean,
  options: LayoutOptions<T>,
  log: Log,
): Layout<T> {
  const [firstLine = '', ...laterLines] = head
    .toString()
    .trim()
    .split(/[\r\n]\s*/, 2)
    .map((line) => line.trim());
  const format = options.format ?? formatByExtension(path) ?? formatByContent(head, whole, firstLine, options);
  if (format === 'csv' || format === 'tsv') {
    const tabs = format === 'tsv' && head.includes('\t') ? { separator: '\t' } : {};
    return tableLayout(head, whole, { ...options, ...(options.separator ? {} : tabs) }, log);
  }
  const newline = !head.includes(LF) && head.includes(CR) && format !== 'bytes' ? CR : LF;
  if (format !== 'json' && format !== 'jsonl') {
    const { decode } = messageFormat({ ...options, format });
    return { split: lines({ newline, keepBlank: typeof format === 'string' }), decode };
  }
  const { decode } = messageFormat({ ...options, format: 'json' });
  const complete = isJson(firstLine);
  // In JSON Lines a first line that is not JSON is just a bad record, unless it plainly opens something longer.
  const opens = !complete && (format === 'json' || /^(\[\s*)?\{?$|^\[\s*\{.*\},$/.test(firstLine));
  const alone = laterLines.length === 0 && (format === 'json' || (!options.format && /^\[\s*\{/.test(firstLine)));
  if (firstLine.startsWith('[') && (opens || alone)) {
    return { split: arrayElements, decode, sharesLines: true };
  }
  const indented = firstLine.startsWith('{') && opens && !isJson(laterLines[0] ?? '');
  return { split: indented ? indentedValues : lines({ newline }), decode };
}

function formatByContent<T>(head: Buffer, whole: boolean, firstLine: string, options: LayoutOptions<T>): FormatName {
  if (/^(\{\s*("|$)|\[\s*([{["]|$))/.test(firstLine) || isJson(firstLine) || firstLine === '') return 'json';
  return options.fields || options.separator || isTable(head, whole) ? 'csv' : 'text';
}

/** Prose has commas too, but not the same number on nearly every line. */
function isTable(head: Buffer, whole: boolean): boolean {
  try {
    const { header, below } = sampleOf(head, whole, {})!;
    const fitting = below.filter(({ cells }) => cells.length === header.cells.length);
    return header.cells.length > 1 && fitting.length > 0 && fitting.length >= below.length * 0.8;
  } catch {
    return false;
  }
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
