import { once } from 'node:events';
import { messageOf, TidemarkError } from '../platform/errors.ts';
import { jsonLog } from '../platform/log.ts';

export interface OperatorOptions {
  port: number;
  image?: string;
  namespace: string[];
}

/** Runs the Kubernetes controller until it is told to end. Jobs run on without it. */
export async function operator({ port, image, namespace }: OperatorOptions): Promise<void> {
  if (Number.parseInt(process.versions.node, 10) < 22) {
    throw new TidemarkError('InvalidSpec', `The operator needs Node 22 or later, and this is ${process.version}.`);
  }
  const { Controller } = await import('../controller/kubernetes/controller.ts');
  const { healthServer } = await import('../controller/kubernetes/health.ts');
  // Any write may be cut short at any time, so there is nothing to finish first.
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => process.exit(0));
  const server = healthServer(new Controller({ image, namespaces: namespace, log: jsonLog('operator') }));
  await once(server.listen(port), 'close').catch((error: unknown) => {
    throw new TidemarkError(
      'InvalidSpec',
      `Cannot listen on port ${port}: ${messageOf(error)}. Choose another --port.`,
    );
  });
}
