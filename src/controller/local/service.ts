import { connect, createServer, type Socket } from 'node:net';
import { listen } from '../../network/http.ts';

export const LOOPBACK = '127.0.0.1';

export interface Service {
  port: number;
  close(): void;
}

/** A lasting port in front of a process that comes and goes, as a Service is in Kubernetes. */
export async function openService(port: number, target: () => number | undefined): Promise<Service> {
  const sockets = new Set<Socket>();
  const pipe = (from: Socket, to: Socket): void => {
    sockets.add(from);
    from.on('error', () => to.destroy());
    from.on('close', () => {
      sockets.delete(from);
      to.destroySoon();
    });
    from.pipe(to);
  };
  const server = createServer({ noDelay: true }, (client) => {
    const targetPort = target();
    if (targetPort === undefined) return void client.destroy();
    const upstream = connect({ host: LOOPBACK, port: targetPort, noDelay: true });
    pipe(client, upstream);
    pipe(upstream, client);
  });
  return {
    port: await listen(server, LOOPBACK, port),
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
