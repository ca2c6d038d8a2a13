import type { Stats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { codeOf, messageOf, TidemarkError } from '../../platform/errors.ts';
import { FileStorage } from '../../storage/file.ts';
import { openStorage } from '../../storage/open.ts';
import type { Storage } from '../../storage/storage.ts';
import { isS3, locationOf, type PathOptions } from './path.ts';

export interface InputFile {
  /** Its path below the folder that is read. */
  id: string;
  /** Its path as messages show it. */
  name: string;
  /** Its size and time of change when it was listed. */
  stamp: string;
  /** The same as they are now, where that is cheap to learn. */
  restamp(): Promise<string | undefined>;
  read(fromByte: number): AsyncIterable<Buffer>;
}

/** Lists the files in order of name, or gives undefined if there is no such path. */
export type Lister = () => Promise<InputFile[] | undefined>;

const GLOB = /[*?[{]/;
/** What editors, Hadoop, downloads and the file sink name the files that are not data, or not yet. */
const HIDDEN = /(^|\/)([._]|~\$)|(~|\.(tmp|crdownload))$/;
const byName = new Intl.Collator('en', { numeric: true }).compare;

/** A path that exists is taken as it is. Only one that does not can be a glob. */
export function listerOf(options: PathOptions): Lister {
  const list = isS3(options.path) ? bucketLister(options) : () => listLocal(options.path);
  return async () => (await list())?.sort((a, b) => byName(a.id, b.id));
}

async function listLocal(path: string): Promise<InputFile[] | undefined> {
  const found = await statOf(path);
  if (found?.isFile()) return [localFile(dirname(path), basename(path), found)];
  if (found?.isDirectory()) return walk(path, '', Infinity);
  if (found)
    throw new TidemarkError('InvalidSpec', `${path} is a pipe or a device, which cannot replay. Save it to a file.`);
  let root = path;
  while (!(await statOf(root))) root = dirname(root);
  const pattern = relative(root, path);
  if (!GLOB.test(pattern) || !(await statOf(root))?.isDirectory()) return undefined;
  const files = await walk(root, '', pattern.includes('**') ? Infinity : pattern.split('/').length);
  return matching(files, pattern);
}

async function walk(root: string, folder: string, depth: number): Promise<InputFile[]> {
  const files: InputFile[][] = [];
  for (const name of (await orMissing(join(root, folder), readdir(join(root, folder)))) ?? []) {
    const id = folder ? `${folder}/${name}` : name;
    const found = HIDDEN.test(name) ? undefined : await statOf(join(root, id));
    if (found?.isFile()) files.push([localFile(root, id, found)]);
    else if (found?.isDirectory() && depth > 1) files.push(await walk(root, id, depth - 1));
  }
  return files.flat();
}

function localFile(root: string, id: string, found: Stats): InputFile {
  const path = join(root, id);
  const nearby = relative('', path);
  // The change time, unlike the modification time, cannot be set back by a tool that copies files.
  const stampOf = ({ size, ctimeMs }: Stats): string => `${size}@${ctimeMs}`;
  return {
    id,
    name: nearby.startsWith('..') ? path : nearby,
    stamp: stampOf(found),
    restamp: () => statOf(path).then((now) => now && stampOf(now)),
    read: (fromByte) => new FileStorage(root).read(id, fromByte),
  };
}

function statOf(path: string): Promise<Stats | undefined> {
  return orMissing(path, stat(path));
}

async function orMissing<T>(path: string, attempt: Promise<T>): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    const lasting = ['EACCES', 'ELOOP', 'ENAMETOOLONG'].includes(codeOf(error) as string);
    throw new TidemarkError(lasting ? 'InvalidSpec' : 'Unreachable', `Cannot read ${path}: ${messageOf(error)}.`);
  }
}

function bucketLister(options: PathOptions): Lister {
  const [bucket, ...segments] = options.path.slice('s3://'.length).split('/');
  let opening: Promise<Storage> | undefined;

  async function* below(depth: number): AsyncIterable<InputFile> {
    opening ??= openStorage(locationOf(`s3://${bucket}`, options));
    const storage = await opening;
    const folder = segments.slice(0, depth).join('/');
    for await (const { path, sizeBytes, modifiedMs, version } of storage.list(folder)) {
      // S3 keeps whole seconds, which cannot tell two quick writes apart.
      const stamp = `${sizeBytes}@${version ?? modifiedMs}`;
      const id = folder ? path.slice(folder.length + 1) : path;
      const read = (fromByte: number): AsyncIterable<Buffer> => storage.read(path, fromByte, version);
      if (!path.endsWith('/')) yield { id, name: `s3://${bucket}/${path}`, stamp, restamp: async () => stamp, read };
    }
  }

  return async () => {
    const files: InputFile[] = [];
    for await (const file of below(segments.length)) files.push(file);
    if (files.length > 0 || segments.length === 0) return files.filter(({ id }) => !HIDDEN.test(id));
    const wild = segments.findIndex((segment) => GLOB.test(segment));
    const depth = wild < 0 ? segments.length - 1 : wild;
    const pattern = segments.slice(depth).join('/');
    for await (const file of below(depth)) {
      if (file.id === pattern) return [file];
      if (wild >= 0 && !HIDDEN.test(file.id)) files.push(file);
    }
    return wild < 0 ? undefined : matching(files, pattern);
  };
}

async function matching(files: InputFile[], pattern: string): Promise<InputFile[] | undefined> {
  const { default: picomatch } = await import('picomatch');
  // Parentheses are common in file names, and would otherwise make a group.
  const matches = picomatch(pattern.replace(/[()]/g, '\\$&'), { nonegate: true });
  const found = files.filter(({ id }) => matches(id));
  return found.length > 0 ? found : undefined;
}
