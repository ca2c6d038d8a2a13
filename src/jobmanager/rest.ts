import type { IncomingMessage, Server } from 'node:http';
import { text } from 'node:stream/consumers';
import { z } from 'zod';
import { hasToken } from '../network/http.ts';
import { type Metric, probes, type Reply, type Routes, serve } from '../network/routes.ts';
import { acceptLinks } from '../network/tcp.ts';
import { systemClock } from '../platform/clock.ts';
import { countMetrics } from '../taskmanager/metrics.ts';
import type { JobManager } from './job-manager.ts';

const LONG_POLL_MS = 1000;

const turn = z.int().min(0);
const claimRequest = z.object({ turn, unlessStable: z.boolean().optional() });
const stopRequest = z.object({
  turn,
  savepoint: z.string().regex(/^[\w-]{1,200}$/),
  successor: z.object({ uid: z.string(), revision: z.string(), code: z.string() }).optional(),
});

/** A JobManager's one port: status, probes and metrics for anyone; control calls and slots with the token. */
export function restServer(jobManager: JobManager, token: string): Server {
  const guarded =
    (route: Routes[string]): Routes[string] =>
    (request, query) =>
      hasToken(request, token) ? route(request, query) : { status: 401, body: "This needs the job's token.\n" };
  const server = serve({
    ...probes(metricsOf(jobManager)),
    'GET /status': () => ({ body: jobManager.report }),
    'GET /control/report': guarded(async (_, query) => {
      await jobManager.changes.within(
        systemClock,
        LONG_POLL_MS,
        () => jobManager.report.version !== query.get('after'),
      );
      return { body: jobManager.report };
    }),
    'POST /control/claim': guarded((request) =>
      accept(request, claimRequest, (claim) => jobManager.request({ claim })),
    ),
    'POST /control/stop': guarded((request) => accept(request, stopRequest, (stop) => jobManager.request({ stop }))),
  });
  acceptLinks(server, { token, heartbeats: true }, (_, link) => jobManager.addSlot(link));
  return server;
}

async function accept<T>(request: IncomingMessage, schema: z.ZodType<T>, act: (body: T) => boolean): Promise<Reply> {
  const { data, error } = schema.safeParse(
    await text(request)
      .then(JSON.parse)
      .catch(() => undefined),
  );
  if (error) return { status: 400, body: `${z.prettifyError(error)}\n` };
  return act(data) ? { status: 202, body: 'accepted\n' } : { status: 409, body: 'That turn is over.\n' };
}

function metricsOf(jobManager: JobManager): Metric[] {
  const gauge = (name: string, help: string, read: Metric['read']): Metric => ({ name, help, type: 'gauge', read });
  const checkpoint = () => jobManager.report.head?.lastCheckpoint;
  const seconds = (ms: number | undefined): number | undefined => ms && ms / 1000;
  return [
    ...countMetrics('', () => jobManager.counts),
    {
      name: 'restarts_total',
      help: 'Restarts of the tasks after a failure.',
      type: 'counter',
      read: () => jobManager.report.restarts,
    },
    gauge('job_running', 'Whether the tasks are running.', () => Number(jobManager.report.phase === 'running')),
    gauge('last_checkpoint_id', 'The latest completed checkpoint.', () => checkpoint()?.id),
    gauge('last_checkpoint_timestamp_seconds', 'When it completed.', () => seconds(checkpoint()?.completedAtMs)),
    gauge('last_checkpoint_duration_seconds', 'How long it took.', () => seconds(checkpoint()?.durationMs)),
    gauge('last_checkpoint_size_bytes', 'The size of all of its state.', () => checkpoint()?.sizeBytes),
  ];
}
