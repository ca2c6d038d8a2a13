import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { reconcile } from './reconcile.ts';
import { revisionOf } from './revision.ts';
import { World } from './world.fixture.ts';

const RUNNING = 'Running Ready Running';

function running(code = 'a', spec = {}) {
  const world = new World().apply(code, spec);
  world.run(10);
  return world;
}

/** The StreamJob is made again under a new uid, and storage is all that is left. */
function recreated(before: World, code: string) {
  const world = new World().apply(code, {}, 'second');
  world.head = before.head;
  return world;
}

test('a first deploy claims the job, and is ready at its first checkpoint', () => {
  const world = new World().apply('a');
  assert.deepEqual(world.run(2), ['create a', 'claim a', 'route a']);
  assert.equal(world.summary, 'Starting Reconciling Standby');
  assert.deepEqual(world.run(), []);
  assert.equal(world.summary, RUNNING);
  assert.equal(world.status.lastCheckpoint.id, world.head.lastCheckpoint.id);
});

test('an upgrade makes before it breaks', () => {
  const world = running().apply('b');
  assert.deepEqual(world.run(), ['create b', 'stop a', 'route b', 'remove a']);
  assert.equal(world.summary, RUNNING);
  assert.deepEqual([...world.savepoints], [world.status.lastSavepoint.id]);
});

test('an upgrade is not ready until its savepoint is copied', () => {
  const world = running().apply('b');
  world.run(3);
  assert.equal(world.summary, 'Upgrading Reconciling Savepoint');
});

test('code that does not load leaves the old revision running, and is not tried again', () => {
  const world = running().apply('unloadable');
  assert.deepEqual(world.run(500), ['create unloadable', 'remove unloadable']);
  assert.equal(world.summary, 'Running Stalled InvalidJob');
  assert.match(world.message, /runs on\. job\.ts:1: bad/);
  assert.deepEqual(world.apply('b').run(), ['create b', 'stop a', 'route b', 'remove a']);
});

test('pods that never start stall the upgrade at its deadline, and going back restarts nothing', () => {
  const world = running().apply('unschedulable');
  assert.deepEqual(world.run(130), ['create unschedulable']);
  assert.equal(world.summary, 'Upgrading Stalled DeadlineExceeded');
  assert.deepEqual(world.apply('a').run(), ['remove unschedulable']);
  assert.equal(world.summary, RUNNING);
});

for (const [code, seconds] of [['throws', 10] as const, ['hangs', 130] as const]) {
  test(`a revision that ${code} is rolled back, and not tried again`, () => {
    const world = running().apply(code);
    const expected = [`create ${code}`, 'stop a', `route ${code}`, 'claim a', 'route a', `remove ${code}`];
    assert.deepEqual(world.run(seconds), expected);
    assert.deepEqual(world.run(500), []);
    assert.equal(world.summary, 'Running Stalled RolledBack');
    assert.deepEqual(world.apply('a').run(), []);
    assert.equal(world.summary, RUNNING);
  });
}

test('a rollback gives way to a checkpoint that came after all', () => {
  const world = running().apply('hangs');
  world.run(10);
  world.named('a').silentSinceMs = world.nowMs;
  world.run(120);
  assert.equal(world.summary, 'RollingBack Stalled RolledBack');
  world.named('hangs').name = 'slow';
  assert.deepEqual(world.run(), ['remove a']);
  assert.equal(world.summary, RUNNING);
});

test('the new revision takes over from a JobManager that is silent, or that never stops', () => {
  for (const [fault, seconds] of [[{ silentSinceMs: 0 }, 10] as const, [{ ignoresStops: true }, 130] as const]) {
    const world = running().apply('b');
    Object.assign(world.named('a'), fault);
    assert.deepEqual(world.run(seconds), ['create b', 'claim b', 'route b', 'remove a']);
    assert.equal(world.summary, RUNNING);
  }
});

test('a first deploy that cannot run says why, and takes a correction at once', () => {
  const world = running('unloadable');
  assert.equal(world.summary, 'Failed Stalled InvalidJob');
  assert.deepEqual(world.apply('a').run(3), ['create a', 'remove unloadable', 'claim a', 'route a']);
});

test('an invalid spec gets a status, and the job runs on', () => {
  const world = running();
  const revision = { reason: 'InvalidSpec', message: 'no such ConfigMap', terminal: true } as const;
  world.desired = { ...world.desired, generation: 2, revision };
  assert.deepEqual(world.run(), []);
  assert.equal(world.summary, 'Running Stalled InvalidSpec');
  assert.equal(world.status.observedGeneration, 2);
});

test('a lost JobManager shows as recovering, and stalls at the deadline', () => {
  const world = running();
  world.named('a').silentSinceMs = world.nowMs;
  assert.deepEqual(world.run(), []);
  assert.equal(world.summary, 'Recovering Reconciling Recovering');
  world.run(120);
  assert.equal(world.summary, 'Recovering Stalled DeadlineExceeded');
  world.named('a').silentSinceMs = undefined;
  world.run(1);
  assert.equal(world.summary, RUNNING);
});

test('suspend stops with a savepoint and frees the processes, and the job resumes', () => {
  const world = running().apply('a', { suspend: true });
  assert.deepEqual(world.run(500), ['stop a', 'remove a']);
  assert.equal(world.summary, 'Suspended Ready Suspended');
  assert.match(world.message, /with the savepoint 2026/);
  assert.deepEqual(world.apply('a').run(), ['create a', 'claim a']);
  assert.equal(world.summary, RUNNING);
});

test('a job whose state has gone stalls, and never starts empty', () => {
  const world = running().apply('a', { suspend: true });
  world.run();
  world.head = { turn: 0, stable: false };
  assert.deepEqual(world.apply('a').run(), ['create a']);
  assert.equal(world.summary, 'Failed Stalled StateMissing');
});

test('storage cannot change under a running job', () => {
  const world = running('a', { storage: { url: 's3://one' } }).apply('a', { storage: { url: 's3://two' } });
  assert.deepEqual(world.run(), []);
  assert.equal(world.summary, 'Running Stalled StorageChanged');
});

test('a finished job frees its processes, and runs again only with other code', () => {
  const world = running('bounded');
  assert.deepEqual([world.summary, world.alive], ['Finished Ready Finished', []]);
  assert.deepEqual(world.apply('bounded', { parallelism: 2 }).run(), []);
  const again = recreated(world, 'bounded');
  assert.deepEqual(again.run(), ['create bounded', 'claim bounded', 'route bounded', 'remove bounded']);
  assert.equal(again.summary, 'Finished Ready Finished');
  assert.deepEqual(again.apply('b').run(), ['create b', 'claim b', 'route b']);
});

test('deletion leaves a savepoint, from which a new StreamJob resumes', () => {
  const world = running().delete();
  assert.deepEqual(world.run(), ['stop a', 'remove a', 'release']);
  assert.equal(world.head.lastSavepoint.complete, true);
  assert.deepEqual(recreated(world, 'a').run(), ['create a', 'claim a', 'route a']);
});

test('deletion gives up on its savepoint after a minute', () => {
  const world = running().delete();
  world.named('a').ignoresStops = true;
  assert.deepEqual(world.run(59), []);
  assert.deepEqual(world.run(3), ['remove a', 'release']);
  assert.match(world.message, /without a savepoint/);
});

test('a job that another StreamJob has taken is not fought over', () => {
  const world = running();
  world.head = { ...world.head, turn: 2, owner: { ...world.head.owner, uid: 'other' } };
  assert.deepEqual(world.run(500), []);
  assert.deepEqual(world.apply('b').run(500), []);
  assert.equal(world.summary, 'Failed Stalled TakenOver');
  assert.deepEqual(world.delete().run(1), ['remove a', 'release']);
});

test('a wait names the time of its deadline', () => {
  const { desired, nowMs } = new World().apply('a');
  assert.equal(reconcile(desired, {}, { deployed: [] }, nowMs).wakeAtMs, nowMs + desired.timeoutMs);
});

const stories = {
  upgrade: (world: World) => world.apply('b'),
  rollback: (world: World) => world.apply('throws'),
  suspension: (world: World) => world.apply('a', { suspend: true }),
  deletion: (world: World) => world.delete(),
};
for (const [name, begin] of Object.entries(stories)) {
  test(`a controller killed at any write of the ${name} ends where an undisturbed one does`, () => {
    const end = (killAt: number) => {
      const world = running();
      Object.assign(world, { writes: 0, killAt });
      begin(world).run(40);
      const { ownerName, alive, released, summary, savepoints, head } = world;
      return { ownerName, alive, released, summary, savepoints: savepoints.size, turn: head.turn };
    };
    for (let killAt = 0; killAt < 30; killAt++) assert.deepEqual(end(killAt), end(-1), `killed at write ${killAt}`);
  });
}

test('whatever is applied whenever, a good revision stays at hand and the last spec wins', () => {
  const code = fc.constantFrom('a', 'b', 'c', 'throws', 'hangs', 'unloadable', 'unschedulable');
  const change = fc.record({ code, seconds: fc.nat(6), killIn: fc.nat(12), suspend: fc.nat(9) });
  fc.assert(
    fc.property(fc.array(change), (changes) => {
      const world = running();
      for (const { code, seconds, killIn, suspend } of changes) {
        world.killAt = world.writes + killIn;
        world.apply(code, suspend === 0 ? { suspend: true } : {}).run(seconds);
      }
      if (changes.every(({ suspend }) => suspend > 0)) {
        world.run(260);
        assert.match(world.ownerName, /^[abc]$/);
        assert.ok(world.alive.includes(world.ownerName));
      }
      world.apply('last').run(30);
      assert.deepEqual([world.summary, world.ownerName, world.alive], [RUNNING, 'last', ['last']]);
    }),
    { seed: 1, numRuns: 100 },
  );
});

test('a revision is named by what the user wrote, less what only the controller reads', () => {
  const of = (spec: object, more = {}) => revisionOf({ namespace: 'n', name: 'j', uid: 'u', spec, ...more });
  const job = { inline: 'a', params: { x: '1', y: '2' } };
  const { id, code } = of({ job });
  // A change to this id restarts every job when the operator is upgraded.
  assert.equal(id, 'd2bd34b7');
  const reordered = { params: { y: '2', x: '1' }, inline: 'a' };
  assert.equal(of({ suspend: true, upgrade: { timeout: '1s' }, job: reordered }).id, id);
  assert.notEqual(of({ job, parallelism: 2 }).id, id);
  assert.equal(of({ job, parallelism: 2 }).code, code);
  assert.notEqual(of({ job: { ...job, params: {} } }).code, code);
  const file = { job: { file: 'job.ts' } };
  assert.notEqual(of(file, { fileContent: 'a' }).id, of(file, { fileContent: 'b' }).id);
  assert.notEqual(of({ ...file, image: 'a' }).code, of({ ...file, image: 'b' }).code);
});
