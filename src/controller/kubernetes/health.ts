import { createServer, type Server } from 'node:http';
import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { Controller } from './controller.ts';

/** Serves the controller's probes and metrics. */
export function healthServer(controller: Controller): Server {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  new Gauge({
    name: 'tidemark_streamjob_status',
    help: 'Is 1 for the phase that a StreamJob is in, and for the condition that holds: Ready, Reconciling or Stalled.',
    labelNames: ['namespace', 'name', 'phase', 'condition'],
    registers: [registry],
    collect() {
      this.reset();
      for (const { metadata, status } of controller.jobs) {
        const condition = status?.conditions?.at(-1)?.type;
        if (condition)
          this.set({ namespace: metadata?.namespace, name: metadata?.name, phase: status.phase, condition }, 1);
      }
    },
  });

  return createServer(async (request, response) => {
    switch (request.url?.split('?')[0]) {
      case '/healthz':
        return response.end('ok\n');
      case '/readyz':
        return controller.ready ? response.end('ok\n') : response.writeHead(503).end('waiting for the API server\n');
      case '/metrics':
        return response.setHeader('content-type', registry.contentType).end(await registry.metrics());
      default:
        return response.writeHead(404).end('not found\n');
    }
  });
}
