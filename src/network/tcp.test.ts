import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { FrameReader, frameHeader } from './frames.ts';
import { listen } from './http.ts';
import { serve } from './routes.ts';
import { acceptLinks, dial } from './tcp.ts';

async function echoServer(t, heartbeats = false) {
  const server = serve({});
  acceptLinks(server, { token: 'secret', heartbeats }, (name, link) => {
    link.send({ name });
    link.listen(
      (message) => (message.bye ? link.close() : link.send(message)),
      () => {},
    );
  });
  t.after(() => server.close());
  return `127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
}

test('frames come out whole wherever the stream is cut', async () => {
  const property = fc.property(
    fc.array(fc.uint8Array({ maxLength: 40 })),
    fc.integer({ min: 1, max: 50 }),
    (frames, step) => {
      const stream = Buffer.concat(frames.flatMap((frame) => [frameHeader(frame.length), frame]));
      const reader = new FrameReader();
      const read = [];
      for (let at = 0; at < stream.length; at += step) read.push(...reader.push(stream.subarray(at, at + step)));
      assert.deepEqual(
        read,
        frames.map((frame) => Buffer.from(frame)),
      );
    },
  );
  await fc.assert(property, { seed: 1 });
  assert.throws(() => [...new FrameReader().push(frameHeader(2 ** 32 - 1))], /too large/);
});

test('a link carries messages in order, from before anyone listens, and then says that it has closed', async (t) => {
  const link = await dial(await echoServer(t), 'data/1', { token: 'secret', heartbeats: false });
  const messages = [{ at: new Date(1) }, { bytes: Buffer.alloc(3e6, 1) }, { n: -Infinity }];
  const heard = [];
  for (const message of messages) link.send(message);
  await new Promise((closed) =>
    link.listen((message) => heard.push(message) === 4 && link.send({ bye: true }), closed),
  );
  assert.deepEqual(heard, [{ name: 'data/1' }, ...messages]);
});

test('there is no link without the token', async (t) => {
  await assert.rejects(dial(await echoServer(t), 'data/1', { token: 'guess', heartbeats: false }), /answered 401/);
});

test('a peer that has fallen silent is given up', async (t) => {
  t.mock.timers.enable({ apis: ['setInterval'] });
  const link = await dial(await echoServer(t), 'slots', { token: 'secret', heartbeats: true });
  const cause = await new Promise((closed) =>
    link.listen(() => setImmediate(() => t.mock.timers.tick(11_000)), closed),
  );
  assert.match(cause, /missed 10 heartbeats/);
});
