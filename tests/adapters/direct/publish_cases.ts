// Published ports, from real loopback clients to a guest on a cable.
import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import net from "node:net";
import { publishPort } from "../../../adapters/direct/mod.ts";
import { createCable, createGateway, createHost } from "../../../mod.ts";
import { FakeClock } from "../../../stack/testing/mod.ts";
import { bytes, pattern, readOne, text, write } from "../../support/network.ts";
import { udpPeer } from "../../support/udp_peer.ts";

const target = { hostname: "192.168.86.100", port: 7 };

/** Runs `body` with a published port, and the guest behind it. */
const published = (options, body) => async () => {
  const gateway = createGateway();
  const tcp = { maxReceiveBufferSize: 4096 };
  const guest = createHost({ address: target.hostname, tcp });
  const [left, right] = createCable();
  gateway.attach(left);
  guest.attach(right);
  const clock = new FakeClock();
  const errors = new EventEmitter();
  const onError = (error) => errors.emit("code", error.code);
  const port = await publishPort(gateway, { port: 0, target, clock, onError, ...options });
  const clients = await Promise.all([udpPeer(), udpPeer(), udpPeer()]);
  try {
    await body({ gateway, guest, clock, errors, clients, address: port.localAddress });
  } finally {
    for (const each of [port, guest, gateway, ...clients]) await each.close();
  }
  await clock.advance(0);
  assert.equal(clock.pendingTimers, 0);
};

async function connect(guest, { hostname, port }) {
  const listener = guest.listen({ port: target.port });
  const client = net.connect({ host: hostname, port, allowHalfOpen: true });
  const [inside] = await Promise.all([listener.accept(), once(client, "connect")]);
  return { client, inside };
}

export const PUBLISH_CASES = {
  "passes a half-close each way": published({}, async ({ guest, address }) => {
    const { client, inside } = await connect(guest, address);
    client.end("question");
    assert.equal(await new Response(inside.readable).text(), "question");
    await write(inside.writable, "answer", { close: true });
    assert.equal((await client.toArray()).join(""), "answer");
  }),

  "leads from ::1 to the IPv4 guest that it names, though another came later": published(
    { hostname: "::1" },
    async ({ gateway, guest, address }) => {
      const [left, right] = createCable();
      const newer = createHost({ address: "192.168.86.101" });
      gateway.attach(left);
      newer.attach(right);
      await gateway.connect({ hostname: newer.address, port: 9 }).catch(() => {});
      const { client, inside } = await connect(guest, address);
      client.end("six");
      assert.equal(await new Response(inside.readable).text(), "six");
      client.destroy();
      newer.close();
    },
  ),

  "takes UDP on ::1": published(
    { protocol: "udp", hostname: "::1" },
    async ({ guest, address }) => {
      const service = guest.listenUdp({ port: target.port });
      const client = await udpPeer("::1");
      await client.send("echo", address);
      await service.send(await readOne(service.readable));
      assert.deepEqual(await client.next(), { text: "echo", from: address });
      await client.close();
    },
  ),

  "gives a slow guest all that came before a client's reset": published(
    {},
    async ({ guest, address }) => {
      const { client, inside } = await connect(guest, address);
      const data = pattern(30_000);
      await new Promise((resolve) => client.write(data, resolve));
      const received = [...await readOne(inside.readable)];
      await once(client.resetAndDestroy(), "close");
      const sink = new WritableStream({ write: (chunk) => void received.push(...chunk) });
      await assert.rejects(inside.readable.pipeTo(sink), { code: "reset" });
      assert.equal(received.length, data.length);
      assert.deepEqual(Uint8Array.from(received), data);
    },
  ),

  "gives a client all that came before a guest's reset": published(
    {},
    async ({ guest, address }) => {
      const { client, inside } = await connect(guest, address);
      const failed = once(client, "error");
      await write(inside.writable, "last words");
      assert.equal(String((await once(client, "data"))[0]), "last words");
      inside.abort();
      assert.equal((await failed)[0].code, "ECONNRESET");
    },
  ),

  "gives each UDP client a flow, and displaces the stalest": published(
    { protocol: "udp", maxConnections: 2 },
    async ({ gateway, guest, clients: [first, second, third], address }) => {
      const service = guest.listenUdp({ port: target.port });
      async function exchange(client, message) {
        await client.send(message, address);
        const { data, address: from } = await readOne(service.readable);
        await service.send({ data: bytes(text(data).toUpperCase()), address: from });
        assert.deepEqual(await client.next(), { text: message.toUpperCase(), from: address });
        return from.port;
      }
      const firstPort = await exchange(first, "a");
      assert.notEqual(await exchange(second, "b"), firstPort);
      assert.equal(await exchange(first, "c"), firstPort);
      const thirdPort = await exchange(third, "d");
      const open = gateway.connections().map(({ localAddress }) => localAddress.port);
      assert.deepEqual(open.sort(), [firstPort, thirdPort].sort());
    },
  ),

  "ends a UDP flow that falls silent": published(
    { protocol: "udp", idleTimeoutMs: 1000 },
    async ({ gateway, guest, clock, clients: [client], address }) => {
      const service = guest.listenUdp({ port: target.port });
      for (let count = 0; count < 3; count++) {
        await client.send("x", address);
        await readOne(service.readable);
        await clock.advance(900);
        assert.equal(gateway.connections().length, 1);
      }
      await clock.advance(100);
      assert.deepEqual([gateway.connections(), clock.pendingTimers], [[], 0]);
    },
  ),

  "reports a guest's closed UDP port, and serves it once it opens": published(
    { protocol: "udp" },
    async ({ guest, errors, clients: [client], address }) => {
      const [[code]] = await Promise.all([once(errors, "code"), client.send("early", address)]);
      assert.equal(code, "refused");
      const service = guest.listenUdp({ port: target.port });
      await client.send("late", address);
      assert.equal(text((await readOne(service.readable)).data), "late");
    },
  ),

  "says that a UDP port is taken": published({ protocol: "udp" }, async ({ gateway, address }) => {
    const again = publishPort(gateway, { protocol: "udp", port: address.port, target });
    await assert.rejects(again, /the port is already in use/);
  }),
};
