// What a well-behaved machine of the model does. Each job throws unless it is served in full.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { formatIpv4Address } from "../../../ipv4/mod.ts";
import { bytes, readAll, readOne, text, write } from "../network.ts";
import { DATA, Port } from "./outside.ts";

export const LISTENER_PORT = 22;
const UDP_TRIES = 3;
const UDP_WAIT_MS = 1000;

function someData({ dice }, maxSize) {
  const start = dice.int(0, 1000);
  return DATA.subarray(start, start + dice.int(1, maxSize));
}

function assertSame(actual, expected, what) {
  const isSame = Buffer.compare(actual, expected) === 0;
  assert.ok(isSame, `${what}: ${actual.length} bytes differ from the ${expected.length} sent`);
}

/** A connection to an echo, which must have reached the name or address that it dialled. */
export async function openEcho(machine) {
  const { world, host } = machine;
  const hostname = world.dice.chance(0.7) ? world.newName() : machine.server(5);
  const socket = await host.connect({ hostname, port: Port.Echo });
  assert.equal(text(await readOne(socket.readable)), `${hostname}\n`);
  return socket;
}

export async function finishEcho({ world }, { readable, writable }) {
  const data = someData(world, 20_000);
  const [echo] = await Promise.all([readAll(readable), write(writable, data, { close: true })]);
  assertSame(echo, data, "an echo");
}

/** Once this resolves the gateway has acknowledged the upload, and must deliver it. */
export async function upload({ world, host }) {
  const [hostname, data] = [world.newName(), someData(world, 20_000)];
  const socket = await host.connect({ hostname, port: Port.Sink });
  await write(socket.writable, data, { close: true });
  world.atTheEnd.push(() => {
    const { chunks, isEnded } = world.outside.uploads.get(hostname);
    assertSame(Buffer.concat(chunks), data, "an upload");
    assert.ok(isEnded, "an upload that ended cleanly was cut");
  });
}

/** Fills the link's share of memory with uploads that will never be read. */
export async function stallUploads(machine) {
  const { world, host } = machine;
  const data = Buffer.concat([DATA, DATA, DATA]);
  for (let count = 0; count < 10; count++) {
    host.connect({ hostname: machine.server(6), port: Port.Stall })
      .then(({ writable }) => write(writable, data)).catch(() => {});
  }
  await world.sleep(300);
}

/** A UDP socket. Each exchange gives the upstream's numbers for the flow and for the socket. */
export function openUdp({ world, host, clock }) {
  const socket = host.listenUdp({ port: 0 });
  const reader = socket.readable.getReader();
  let reading;
  const read = () =>
    new Promise((resolve) => {
      const cancel = clock.schedule(UDP_WAIT_MS, resolve);
      reading ??= reader.read();
      reading.then(({ value }) => (reading = undefined, cancel(), resolve(value?.data)));
    });
  return async (hostname) => {
    const data = someData(world, 3000);
    // A datagram that waits for a paused link may make room for those of others on its LAN.
    for (let tries = 0; tries < (world.isolate ? 1 : UDP_TRIES); tries++) {
      await socket.send({ data, address: { hostname, port: Port.Echo } });
      const reply = await read();
      if (!reply) continue;
      assertSame(reply.subarray(4), data, "a datagram");
      const [flow, source] = new Uint16Array(reply.slice(0, 4).buffer);
      return { flow, source };
    }
    assert.fail("a datagram got no answer");
  };
}

/** Tells whoever connects which machine they have reached. */
export async function answerCalls({ host, name }) {
  for await (const socket of host.listen({ port: LISTENER_PORT })) {
    write(socket.writable, bytes(name), { close: true }).catch(() => {});
  }
}

export const JOBS = {
  echo: async (machine) => finishEcho(machine, await openEcho(machine)),
  upload,
  async datagrams(machine) {
    const exchange = openUdp(machine);
    const block = machine.server(1).slice(0, -1);
    const [one, other] = [await exchange(`${block}1`), await exchange(`${block}2`)];
    assert.notEqual(one.flow, other.flow);
    assert.equal(one.source, other.source, "one socket passed for two");
  },
  refusal: ({ world, host }) =>
    assert.rejects(host.connect({ hostname: world.newName(), port: Port.Closed }), {
      code: "refused",
    }),
  async call({ world, address, ipv6Address, mayLoseIpv6Address, name }) {
    const hostnames = [address && formatIpv4Address(address), !mayLoseIpv6Address && ipv6Address];
    for (const hostname of hostnames.filter(Boolean)) {
      using socket = await world.gateway.connect({ hostname, port: LISTENER_PORT });
      assert.equal(text(await readAll(socket.readable)), name, "a call reached another machine");
    }
  },
};
