import assert from "node:assert/strict";
import { close, credit, info, scriptedUpstream, TARGET } from "../../support/wisp.ts";

const FLOW = [0xd0, 0, 0, 1, 0];
const credentials = { password: "sesame" };

const SERVERS = {
  version2: (socket) => socket.deliver(...socket.protocols[0] ? [info(FLOW)] : [], credit(0, 8)),
  password: (socket) =>
    socket.deliver(...socket.protocols[0] ? [info([2, 1], FLOW), credit(0, 8)] : [close(0, 0xc2)]),
  ignoresOffers: (socket) => socket.protocols[0] ? socket.close() : socket.deliver(credit(0, 8)),
};

/** Dials `server`, whose nth WebSocket fails to open if `fails(n)`. Gives the socket that was used. */
async function dial(server, fails, { options, delayMs = 0 } = {}) {
  const { clock, sockets, upstream } = scriptedUpstream({ readyState: 0, ...options });
  let outcome;
  upstream.connect(TARGET).then(() => outcome = sockets.at(-1), (error) => outcome = error);
  for (let next = 0; !outcome; await clock.advance(10)) {
    if (!sockets[next]) continue;
    if (next > 0) await clock.advance(delayMs);
    if (fails(next, clock.now())) sockets[next].close();
    else server(Object.assign(sockets[next], { readyState: 1 }));
    next++;
  }
  assert.deepEqual(sockets.filter((socket) => socket.readyState !== 3 && socket !== outcome), []);
  upstream.close();
  assert.equal(clock.pendingTimers, 0);
  if (outcome instanceof Error) throw outcome;
  return outcome;
}

const extensionsSentOn = (socket) => socket.sentOf("info")[0]?.extensions.map(({ id }) => id) ?? [];

Deno.test("no run of failures, and no two apart, cost version 2 or the password", async () => {
  const patterns = [];
  for (let first = 0; first < 8; first++) {
    patterns.push((index) => index <= first, (index) => index === 0 || index === first);
  }
  for (const fails of patterns) {
    assert.ok(extensionsSentOn(await dial(SERVERS.version2, fails)).includes(0xd0));
    const socket = await dial(SERVERS.password, fails, { options: { credentials } });
    assert.deepEqual(extensionsSentOn(socket).slice(-2), [0xd0, 2]);
  }
});

Deno.test("a server that starts late gets version 2, though each redial is delayed", async () => {
  for (let startMs = 100; startMs < 3000; startMs += 130) {
    const socket = await dial(SERVERS.version2, (_, now) => now < startMs, { delayMs: 300 });
    assert.ok(extensionsSentOn(socket).includes(0xd0), `started at ${startMs} ms`);
  }
});

Deno.test("a version 1 server that ignores offers is reached, after failures too", async () => {
  for (let failures = 0; failures < 6; failures++) {
    for (const options of [{}, { credentials }]) {
      const socket = await dial(SERVERS.ignoresOffers, (index) => index < failures, { options });
      assert.deepEqual([socket.protocols, socket.sent[0].type], [[], "connect"]);
    }
  }
});

Deno.test("a missing password is still the answer after a failure", async () => {
  const demanding = (socket) => socket.deliver(close(0, 0xc2));
  await assert.rejects(dial(demanding, (index) => index === 0), { reason: 0xc2 });
});

Deno.test("a server that asks for our password is never settled with in version 1", async () => {
  const socket = await dial(SERVERS.password, (index) => [0, 2, 3].includes(index), {
    options: { credentials },
  });
  assert.ok(extensionsSentOn(socket).includes(2));
});

Deno.test("a few hang-ups cost nothing, and no number of them costs the password", async () => {
  for (let count = 1; count < 5; count++) {
    const options = { readyState: 1 };
    const socket = await dial(SERVERS.version2, (index) => index < count, { options });
    assert.ok(extensionsSentOn(socket).includes(0xd0));
  }
  for (let count = 1; count < 10; count++) {
    const options = { readyState: 1, credentials };
    const socket = await dial(SERVERS.password, (index) => index < count, { options });
    assert.ok(extensionsSentOn(socket).includes(2));
  }
});
