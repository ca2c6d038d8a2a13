// The yardstick: one thread that parses each payment and adds it to a Map. It has no network, shuffle, checkpoint
// or sink. It prints the number of totals and their checksum.
import { createReadStream } from 'node:fs';
import { Checksum } from './checksum.ts';

const MINUTE_MS = 60_000;
const OUT_OF_ORDER_MS = 5000;

const windows = new Map<number, Map<string, { count: number; amount_paise: number }>>();
const checksum = new Checksum();

function closeWindows(upToMs: number): void {
  for (const [window_start, totals] of windows) {
    if (window_start + MINUTE_MS > upToMs) continue;
    for (const [merchant_id, { count, amount_paise }] of totals)
      checksum.add({ merchant_id, window_start, count, amount_paise });
    windows.delete(window_start);
  }
}

let rest = '';
let latestMs = 0;
for await (const chunk of createReadStream(process.argv[2]!, { encoding: 'latin1' })) {
  const lines = (rest + chunk).split('\n');
  rest = lines.pop()!;
  for (const line of lines) {
    const { merchant_id, amount_paise, ts_ms } = JSON.parse(line);
    const start = ts_ms - (ts_ms % MINUTE_MS);
    let totals = windows.get(start);
    if (!totals) {
      totals = new Map();
      windows.set(start, totals);
    }
    const total = totals.get(merchant_id);
    if (total) {
      total.count++;
      total.amount_paise += amount_paise;
    } else totals.set(merchant_id, { count: 1, amount_paise });
    latestMs = ts_ms;
  }
  closeWindows(latestMs - OUT_OF_ORDER_MS);
}
closeWindows(Infinity);
console.log(String(checksum));
