import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import { createGateway, serveTftp } from "../../../mod.ts";
import { createFaultyCable } from "../../../stack/testing/mod.ts";
import { decodeTftp, encodeTftp } from "../../../udp/mod.ts";
import { bytes, networkTest, never, pattern, text } from "../../support/network.ts";
import { ROUTER } from "../../support/raw_guest.ts";
import { TftpClient } from "../../support/tftp_client.ts";

/** Serves `files`, by default a pattern as long as its name says, to one guest. */
async function setUp(network, { files = (name) => pattern(+name), cable, ...options } = {}) {
  const { gateway, clock } = network;
  const onError = (error) => network.errors.push(error);
  const server = serveTftp(gateway, files, { clock, onError, ...options });
  const host = await network.host({}, cable);
  const newClient = () => new TftpClient(host, clock);
  const get = (name, fields) => network.run(newClient().get(`${name}`, fields));
  return { server, host, newClient, get };
}

/** Files without end, which count what was read and which were cancelled. */
function endlessFiles() {
  const seen = { chunks: 0, opened: [], cancelled: [] };
  const files = (name) => {
    seen.opened.push(name);
    const pull = (output) => void (seen.chunks++, output.enqueue(pattern(512)));
    return { readable: new ReadableStream({ pull, cancel: () => void seen.cancelled.push(name) }) };
  };
  return { seen, files };
}

networkTest("TFTP sends files that end before, at and after a block's end", {}, async (network) => {
  const { get } = await setUp(network);
  for (const size of [0, 1, 511, 512, 513, 5120]) {
    assert.deepEqual(await get(size), { data: pattern(size), options: undefined });
  }
  await network.settle();
  assert.deepEqual(network.gateway.connections(), []);
});

networkTest("TFTP agrees to the options that make sense", {}, async (network) => {
  const { get } = await setUp(network, { mtu: 1400 });
  const cases = [
    [{ blksize: "1000", tsize: "0", timeout: "3" }, {
      blksize: "1000",
      tsize: "3000",
      timeout: "3",
    }],
    [{ blksize: "65464", windowsize: "4" }, { blksize: "1368" }],
    [{ blksize: "7", timeout: "256" }, undefined],
    [{ blksize: "1e3", timeout: "0" }, undefined],
  ];
  for (const [asked, options] of cases) {
    assert.deepEqual(await get(3000, { options: asked }), { data: pattern(3000), options });
  }
  assert.equal((await get(0, { options: { tsize: "0" } })).options, undefined);
});

networkTest("TFTP converts line ends for netascii, and gives no size", {}, async (network) => {
  const { get } = await setUp(network, { files: () => bytes("1234567\nb\r\n".repeat(2000)) });
  const { data, options } = await get("", { mode: "NetASCII", options: { tsize: "0" } });
  assert.deepEqual([text(data), options], ["1234567\r\nb\r\0\r\n".repeat(2000), undefined]);
});

networkTest("TFTP's block numbers roll over to 0", {}, async (network) => {
  const { get } = await setUp(network);
  const size = 8 * 65_540;
  assert.deepEqual((await get(size, { options: { blksize: "8" } })).data, pattern(size));
});

for (const seed of [1, 2, 3]) {
  networkTest(`TFTP survives a faulty cable, seed ${seed}`, {}, async (network) => {
    const faults = { drop: 0.15, duplicate: 0.15, reorder: 0.15, corrupt: 0.02, delayMs: 5 };
    const cable = createFaultyCable({ seed, clock: network.clock, ...faults });
    const { get } = await setUp(network, { cable });
    assert.deepEqual((await get(60_000, { options: { blksize: "600" } })).data, pattern(60_000));
  });
}

networkTest("TFTP answers neither a repeated request nor a repeated ACK", {}, async (network) => {
  const client = (await setUp(network)).newClient();
  const blocks = () => network.settle().then(() => client.packets.map(({ block }) => block));
  for (let copy = 0; copy < 3; copy++) await client.request("5000");
  assert.deepEqual(await blocks(), [1]);
  for (let copy = 0; copy < 3; copy++) await client.acknowledge(client.packets[0]);
  assert.deepEqual(await blocks(), [1, 2]);
  // A late copy of the request, or a new one from the same port, leaves the first transfer alone.
  await client.request("5000");
  assert.deepEqual(await blocks(), [1, 2, 1]);
  await client.acknowledge(client.packets[1]);
  assert.deepEqual(await blocks(), [1, 2, 1, 3]);
});

networkTest("TFTP repeats at the agreed pace, then gives the file up", {}, async (network) => {
  const { seen, files } = endlessFiles();
  const client = (await setUp(network, { files })).newClient();
  await client.request("a", { options: { timeout: "5" } });
  await network.clock.advance(12_000);
  assert.equal(client.packets.length, 3);
  await network.clock.advance(600_000);
  assert.deepEqual([client.packets.length, seen.cancelled], [20, ["a"]]);
});

networkTest("TFTP reads only as it sends, and stops at a client's error", {}, async (network) => {
  const { seen, files } = endlessFiles();
  const client = (await setUp(network, { files })).newClient();
  await client.request("a");
  await network.settle();
  assert.equal(seen.chunks, 2);
  await client.send({ type: "error", code: 8, message: "" }, client.packets[0].from);
  await network.clock.advance(5000);
  assert.deepEqual([client.packets.length, seen.cancelled], [1, ["a"]]);
});

networkTest("a flood of TFTP requests ends only its sender's transfers", {}, async (network) => {
  const { seen, files } = endlessFiles();
  const { newClient, server } = await setUp(network, { files, maxTransfers: 3 });
  await new TftpClient(await network.host(), network.clock).request("bystander");
  for (const name of "abcde") {
    await network.clock.advance(10);
    await newClient().request(name);
  }
  await network.settle();
  assert.deepEqual(seen.cancelled, [..."abc"]);
  server.close();
  await network.settle();
  assert.deepEqual(seen.cancelled.toSorted(), seen.opened.toSorted());
});

networkTest("TFTP refuses with a reason, and ignores rubbish", {}, async (network) => {
  const { get, newClient } = await setUp(network, { files: () => undefined });
  const client = newClient();
  for (const packet of [bytes("?"), { type: "ack", block: 1 }]) await client.send(packet);
  await assert.rejects(get("a"), /1: File not found/);
  await assert.rejects(get("a", { type: "write" }), /2: Files are read-only/);
  await assert.rejects(get("a", { mode: "mail" }), /4: The mode must be/);
  assert.deepEqual(client.packets, []);
});

networkTest("a TFTP file that fails never looks complete", {}, async (network) => {
  const of = (...chunks) => ReadableStream.from(chunks);
  const failing = new ReadableStream({ pull: (output) => output.error(new Error("Disk")) });
  const cases = [
    [() => Promise.reject(new Error("Secret")), /Secret/],
    [() => "text", /must be a Uint8Array, or/],
    [() => ({ readable: failing }), /Disk/],
    [() => ({ readable: of(), size: -1 }), /size must be/],
    [() => ({ readable: of("text") }), /chunk .* must be a Uint8Array/],
    [() => ({ readable: of(pattern(600)), size: 601 }), /ended at 600 of 601/],
    [() => ({ readable: of(pattern(600)), size: 599 }), /longer than its 599/],
  ];
  const { get } = await setUp(network, { files: (index) => cases[index][0]() });
  for (const [index, [, reported]] of cases.entries()) {
    await assert.rejects(get(index), /^Error: 0: Cannot read the file$/);
    assert.match(network.takeErrors().join(), reported);
  }
});

networkTest("closing the gateway aborts a TFTP file that is still opening", {}, async (network) => {
  let asked;
  const files = (_, request) => (asked = request, never());
  const { newClient, host } = await setUp(network, { files });
  await newClient().request("a");
  await network.settle();
  assert.deepEqual([asked.remoteAddress.hostname, asked.signal.aborted], [host.address, false]);
  network.gateway.close();
  await network.settle();
  assert.ok(asked.signal.aborted);
});

Deno.test("serveTftp refuses a bad argument by name, and leaves its port free", () => {
  using gateway = createGateway();
  assert.throws(() => serveTftp(gateway, "folder"), /TypeError: files /);
  for (
    const options of [{ mtu: 10 }, { maxTransfers: 0 }, { port: -1 }, { onError: 1 }, { clock: {} }]
  ) {
    assert.throws(() => serveTftp(gateway, never, options), new RegExp(Object.keys(options)[0]));
  }
  assert.equal(serveTftp(gateway, never).localAddress.port, 69);
});

const readRequest = (filename) =>
  encodeTftp({ type: "read", filename, mode: "octet", options: {} });

networkTest("TFTP answers an isolated link's request on that link", {
  isolate: true,
}, async (network) => {
  serveTftp(network.gateway, bytes, { clock: network.clock });
  const [owner, forger] = [network.rawGuest(), network.rawGuest()];
  forger.address = await owner.lease();
  for (const guest of [forger, owner]) guest.udp(ROUTER, 69, readRequest("same"));
  for (const guest of [forger, owner]) {
    assert.equal(text((await guest.one()).udp.payload.subarray(4)), "same");
  }
});

networkTest("TFTP requests from made-up addresses end no other link's", {}, async (network) => {
  const { seen, files } = endlessFiles();
  const { newClient } = await setUp(network, { files, maxTransfers: 3 });
  await newClient().request("bystander");
  const flooder = network.rawGuest();
  for (let host = 1; host <= 9; host++) {
    await network.clock.advance(10);
    flooder.udp(ROUTER, 69, readRequest("flood"), { source: ROUTER + host });
  }
  await network.settle();
  assert.deepEqual(seen.cancelled, Array(7).fill("flood"));
});

networkTest("a TFTP transfer under way outlasts a flood from its own link", {}, async (network) => {
  const { seen, files } = endlessFiles();
  const { newClient } = await setUp(network, { files, maxTransfers: 2 });
  const client = newClient();
  await client.request("live");
  await network.settle();
  await client.acknowledge(client.packets[0]);
  const [flooder, twin] = [newClient(), newClient()];
  for (const [sender, name] of [[flooder, "a"], [flooder, "b"], [twin, "b"]]) {
    await network.settle();
    await sender.request(name);
  }
  await network.settle();
  assert.deepEqual([seen.opened, seen.cancelled], [["live", "a", "b", "b"], ["a", "b"]]);
});

networkTest("a closed TFTP server frees its port, and cancels a late file", {}, async (network) => {
  const { seen, files } = endlessFiles();
  const opening = Promise.withResolvers();
  const { server, newClient } = await setUp(network, { files: () => opening.promise });
  await newClient().request("late");
  await network.settle();
  server.close();
  opening.resolve(files("late"));
  await network.settle();
  assert.deepEqual(seen.cancelled, ["late"]);
  serveTftp(network.gateway, files);
});

networkTest("a TFTP file may come from another realm", {}, async (network) => {
  const { get } = await setUp(network, { files: () => runInNewContext("Uint8Array.of(7)") });
  assert.deepEqual((await get("a")).data, Uint8Array.of(7));
});

networkTest("TFTP moves on at an ACK, and at no other packet", {}, async (network) => {
  const client = (await setUp(network)).newClient();
  await client.request("5000");
  await network.settle();
  const [first] = client.packets;
  for (const packet of [first, bytes("?")]) await client.send(packet, first.from);
  await network.settle();
  assert.equal(client.packets.length, 1);
  await client.acknowledge(first);
  await network.settle();
  assert.equal(client.packets[1].block, 2);
});

networkTest(
  "TFTP stops repeating a block that is acknowledged on a full link",
  {},
  async (network) => {
    serveTftp(network.gateway, () => pattern(5000), { clock: network.clock });
    const guest = network.rawGuest();
    const blocks = async (waitMs) =>
      (await guest.take(waitMs)).map(({ udp }) => decodeTftp(udp.payload).block);
    guest.udp(ROUTER, 69, readRequest("a"));
    const { sourcePort } = (await guest.one()).udp;
    guest.listener.paused();
    await network.clock.advance(5000);
    guest.udp(ROUTER, sourcePort, encodeTftp({ type: "ack", block: 1 }));
    await network.settle();
    guest.listener.ready();
    assert.deepEqual(await blocks(), [1, 2]);
    assert.deepEqual(new Set(await blocks(5000)), new Set([2]));
  },
);

networkTest(
  "a TFTP request that arrives as the server closes opens no file",
  {},
  async (network) => {
    const { seen, files } = endlessFiles();
    const server = serveTftp(network.gateway, files, { clock: network.clock });
    const guest = network.rawGuest();
    await network.settle();
    for (const name of "abc") guest.udp(ROUTER, 69, readRequest(name));
    server.close();
    assert.deepEqual([await guest.take(), seen.opened], [[], []]);
  },
);

networkTest("a TFTP transfer that ends as its port opens frees the port", {}, async (network) => {
  const { gateway, clock } = network;
  const { seen, files } = endlessFiles();
  const stack = {
    listenUdp: (options) => gateway.listenUdp(options),
    connectUdp: (target) => gateway.connectUdp(target).finally(() => server.close()),
  };
  const server = serveTftp(stack, files, { clock });
  network.rawGuest().udp(ROUTER, 69, readRequest("late"));
  await network.settle();
  assert.deepEqual([gateway.connections(), seen.opened], [[], []]);
});

networkTest("a TFTP file that rejects because it was aborted is no error", {}, async (network) => {
  const files = (_, { signal }) =>
    new Promise((_, reject) => signal.onabort = () => reject(signal.reason));
  const { server, newClient } = await setUp(network, { files });
  await newClient().request("a");
  await network.settle();
  server.close();
  await network.settle();
  assert.deepEqual(network.takeErrors(), []);
});
