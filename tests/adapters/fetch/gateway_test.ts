// The fetch upstream and the stack's own server, behind a whole gateway.

import assert from "node:assert/strict";
import { fetchUpstream } from "../../../adapters/fetch/mod.ts";
import { createCable } from "../../../mod.ts";
import { createAuthority } from "../../../tls/mod.ts";
import { deferred, RawHttp, toBytes } from "../../support/http.ts";
import { socketTo, startTls } from "../../support/http_tls.ts";
import { networkTest, never } from "../../support/network.ts";

const authority = await createAuthority();
const echoUrl = (input) => new Response(input.url ?? input);
const viaFetch = (options) => (clock) => ({ upstream: fetchUpstream({ clock, ...options }) });

/** A cable, and a switch that pauses the guest's end of it. */
function pausableCable(clock) {
  const [near, far] = createCable({ clock });
  let listener, isPaused = false;
  const link = {
    open: (given) => near.open(listener = given),
    send: (frame) => !isPaused && near.send(frame),
    close: () => near.close(),
  };
  function pause(paused) {
    isPaused = paused;
    if (paused) listener.paused();
    else listener.ready();
  }
  return { ends: [link, far], pause };
}

networkTest("a guest paused in mid-head gets no 408", viaFetch({ fetch: echoUrl }), async (net) => {
  net.gateway.serve({ hostname: "served.test" }, echoUrl);
  const { ends, pause } = pausableCable(net.clock);
  const guest = await net.host({}, ends);
  for (const hostname of ["fetched.test", "served.test"]) {
    const wire = new RawHttp(await net.run(guest.connect({ hostname, port: 80 })));
    wire.send("GET /a HT");
    await net.clock.advance(1000);
    pause(true);
    await net.clock.advance(90_000);
    pause(false);
    const { body } = await net.run(wire.send("TP/1.0\r\n\r\n").response());
    assert.equal(body, `http://${hostname}/a`);
  }
});

const [addresses, uploaded] = [deferred(), deferred()];
const slowToResolve = viaFetch({
  lookup: () => addresses.promise,
  fetch: (_, { body }) => (uploaded.resolve(body.length), new Response()),
});
networkTest(
  "an acknowledged upload is fetched after the guest's RST",
  slowToResolve,
  async (net) => {
    const socket = await net.run((await net.host()).connect({ hostname: "a.test", port: 80 }));
    const size = 100_000;
    const request = `PUT / HTTP/1.1\r\nContent-Length: ${size}\r\n\r\n${"x".repeat(size)}`;
    await net.run(socket.writable.getWriter().write(toBytes(request)));
    await net.clock.advance(1000);
    socket.abort();
    await net.clock.advance(1000);
    addresses.resolve(["8.8.8.8"]);
    assert.equal(await net.run(uploaded.promise), size);
  },
);

networkTest(
  "a refused Host is an event",
  viaFetch({ fetch: echoUrl, only: ["a.test"] }),
  async (net) => {
    const refusals = [];
    net.gateway.on("refusal", (refusal) => refusals.push(refusal));
    const response = (await net.host()).fetch("http://a.test/", { headers: { host: "b.test" } });
    assert.equal((await net.run(response)).status, 403);
    assert.deepEqual(refusals, [{ hostname: "b.test", port: 80, protocol: "tcp", rule: "only" }]);
  },
);

networkTest("with an authority, serve answers HTTPS on port 443", {}, async (net) => {
  assert.throws(() => net.gateway.serve({ authority: {} }, echoUrl), /TypeError: authority/);
  const server = net.gateway.serve({ hostname: "api.test", authority }, echoUrl);
  assert.equal(server.localAddress.port, 443);
  const guest = await net.host();
  using socket = await socketTo(await net.run(guest.connect({ hostname: "api.test", port: 443 })));
  // The client is real, so time here moves only as fast as it does.
  const ticker = setInterval(() => net.clock.advance(1), 5);
  try {
    using secure = await startTls(socket, "api.test", authority);
    const wire = new RawHttp(secure).send("GET /a HTTP/1.0\r\nHost: api.test\r\n\r\n");
    assert.match(await wire.rest(), /\r\n\r\nhttps:\/\/api.test\/a$/);
  } finally {
    clearInterval(ticker);
  }
});

const signals = [];
const stalled = viaFetch({ fetch: (_, { signal }) => (signals.push(signal), never()) });
networkTest("closing the gateway aborts an upload's fetch", stalled, async (net) => {
  (await net.host()).fetch("http://a.test/", { method: "PUT", body: "a" }).catch(() => {});
  await net.clock.advance(1000);
  assert.equal(signals[0].aborted, false);
  net.gateway.close();
  await net.settle();
  assert.equal(signals[0].aborted, true);
});
