// The entry point of a slot's worker thread. The thread serves one epoch, so nothing of a failed one lingers.
import { parentPort, workerData } from 'node:worker_threads';
import { explain, loadGraph } from '../loader/load.ts';
import { tcpNetwork } from '../network/tcp.ts';
import { systemClock } from '../platform/clock.ts';
import { saveCompileCache } from '../platform/compile-cache.ts';
import { TidemarkError } from '../platform/errors.ts';
import { jsonLog } from '../platform/log.ts';
import { loadBackend } from '../state/backend.ts';
import { openStorage } from '../storage/open.ts';
import { SlotServer } from './slot-server.ts';
import { type SlotThreadOptions, threadLink } from './thread-link.ts';

const CACHE_BYTES = 64 * 1024 * 1024;

const { taskManager, host, token, folder } = workerData as SlotThreadOptions;
let code = '';

const server = new SlotServer(threadLink(parentPort!), {
  taskManager,
  folder,
  cacheBytes: CACHE_BYTES,
  network: await tcpNetwork(host, token),
  clock: systemClock,
  log: jsonLog(taskManager),
  explain: (error) => explain(code, error),
  async load(message) {
    code = message.code;
    const [graph, storage] = await Promise.all([loadGraph(code, message.params), openStorage(message.storage)]);
    if (graph.steps.some(({ keyed }) => keyed)) await loadBackend(message.backend);
    saveCompileCache();
    return { graph, storage };
  },
});

process.on('uncaughtException', (cause) => {
  server.fail(new TidemarkError('JobException', `The job threw outside any step: ${String(cause)}`, { cause }));
});
await server.closed;
process.exit();
