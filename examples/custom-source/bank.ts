import { createServer, type Server } from 'node:http';
import type { Page } from './feed-source.ts';

export interface Entry {
  account: number;
  number: number;
  amount_paise: number;
}

export const ACCOUNTS = [1, 2, 3];
export const ENTRIES_PER_ACCOUNT = 300;
const PAGE_SIZE = 40;

export function entryOf(account: number, number: number): Entry {
  return { account, number, amount_paise: 100 * account + number };
}

/** A made-up bank on loopback. `booked` says how many entries each account has so far. */
export function serveBank(port: number, booked: () => number): Server {
  return createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url!, 'http://127.0.0.1');
    const account = Number(searchParams.get('account'));
    const from = Number(searchParams.get('from'));
    const to = Math.min(from + PAGE_SIZE, booked(), ENTRIES_PER_ACCOUNT);
    const entries = Array.from({ length: to - from }, (_, index) => entryOf(account, from + index));
    const page: Page<Entry> = { entries, closed: to === ENTRIES_PER_ACCOUNT };
    response.end(JSON.stringify(pathname === '/accounts' ? ACCOUNTS : page));
  }).listen(port, '127.0.0.1');
}

if (import.meta.main) serveBank(9100, () => Math.floor(process.uptime() * 5));
