import { timingSafeEqual } from 'node:crypto';
import type * as Http from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo, Server } from 'node:net';
import { digest } from '../platform/digest.ts';
import { codeOf, TidemarkError } from '../platform/errors.ts';

// Importing this module would also load the WebSocket client, at a cost of 13 MiB in each process.
export const { createServer, request }: typeof Http = createRequire(import.meta.url)('node:http');

/** Gives the port, which is chosen freely if `port` is 0. */
export function listen(server: Server, host: string, port: number): Promise<number> {
  return new Promise((resolve, reject) => {
    server.once('error', (error) => {
      const advice = `Port ${port} is in use. Choose another with --port, or 0 for any.`;
      reject(codeOf(error) === 'EADDRINUSE' ? new TidemarkError('InvalidSpec', advice) : error);
    });
    server.listen(port, host, () => resolve((server.address() as AddressInfo).port));
  });
}

export function joinAddress(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export function hasToken({ headers }: Http.IncomingMessage, token: string): boolean {
  return timingSafeEqual(Buffer.from(digest(headers.authorization ?? '')), Buffer.from(digest(`Bearer ${token}`)));
}
