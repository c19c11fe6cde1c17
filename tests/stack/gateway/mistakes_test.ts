import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import { createCable, createGateway, createHost } from "../../../mod.ts";
import { bytes, networkTest, never, text, write } from "../../support/network.ts";
import { ROUTER } from "../../support/raw_guest.ts";

const naming = (field) => ({ name: /^(Type|Range)Error$/, message: new RegExp(field) });

const SHARED = {
  mac: [7, "52:54", "ff:ff:ff:ff:ff:ff"],
  address: [7, "router", "192.168.86.255", "224.0.0.1"],
  netmask: [24, "/24", "255.0.255.0"],
  mtu: ["1500", 575, NaN],
  limits: [7, "many"],
  tcp: [7, { initialSequence: 7 }],
  clock: [Date, { now: Date.now }],
};
const OPTIONS = new Map([
  [createGateway, {
    ...SHARED,
    upstream: [never, "fetch", {}, Promise.resolve(), { connect: never, connectUdp: true }],
    resolver: ["8.8.8.8", {}],
    firstLease: [100, "first", "10.0.0.1"],
    isolate: ["false", 1],
    proxyArp: ["no"],
    dhcp: [{ domain: "lab.test" }, true],
    authority: ["PEM", Promise.resolve()],
    state: ["{}", {}],
  }],
  [createHost, { ...SHARED, router: [7, "gateway"], dnsServer: [["8.8.8.8"], "dns.test"] }],
]);

for (const [create, mistakes] of OPTIONS) {
  Deno.test(`${create.name} refuses a wrong option by name`, () => {
    for (const [field, values] of Object.entries(mistakes)) {
      for (const value of values) assert.throws(() => create({ [field]: value }), naming(field));
    }
    for (const options of [null, "x"]) assert.throws(() => create(options), naming("options"));
    assert.throws(() => create({ limits: { toString: 1 } }), naming("toString"));
    assert.throws(() => create({ limits: { maxLeases: "1" } }), naming("maxLeases"));
  });
}

networkTest("each method refuses a wrong argument by name", {}, async (net) => {
  const host = await net.host();
  const { signal } = new AbortController();
  const [data, address] = [bytes("x"), { hostname: "192.168.86.7", port: 9 }];
  for (const stack of [net.gateway, host]) {
    const refuses = (field, method, ...rest) =>
      assert.throws(() => stack[method](...rest), naming(field));
    refuses("type", "on", "frames", never);
    refuses("listener", "on", "frame");
    refuses("handler", "serve", {});
    refuses("options", "serve", never);
    for (const method of ["listen", "listenUdp", "serve"]) {
      refuses("options", method, 80, never);
      refuses("port", method, { port: "80" }, never);
      refuses("hostname", method, { port: 80, hostname: 7 }, never);
      refuses("hostname", method, { port: 80, hostname: "a b" }, never);
      refuses("signal", method, { port: 80, signal: new AbortController() }, never);
    }
    for (const method of ["connect", "connectUdp", "probe"]) {
      await assert.rejects(stack[method](80), naming("target"));
      await assert.rejects(stack[method]({ ...address, port: "80" }), naming("port"));
      await assert.rejects(stack[method]({ hostname: 7, port: 80 }), naming("hostname"));
      await assert.rejects(stack[method](address, signal), naming("options"));
      await assert.rejects(stack[method](address, { signal: true }), naming("signal"));
    }
    const { send } = stack.listenUdp({ port: 80 });
    await assert.rejects(send(), naming("datagram"));
    await assert.rejects(send({ data: "x", address }), naming("data"));
    await assert.rejects(send({ data: new Uint8Array(65_508), address }), naming("data"));
    await assert.rejects(send({ data, address: "192.168.86.7" }), naming("address"));
  }
  await assert.rejects(net.gateway.connect({ hostname: "a.test", port: 80 }), naming("hostname"));
  await assert.rejects(host.lookup(7), naming("name"));
  await assert.rejects(host.requestLease(signal), naming("options"));
  for (const link of [undefined, createCable(), { open() {}, close() {} }]) {
    assert.throws(() => net.gateway.attach(link), naming("link"));
  }
});

networkTest("an option that is nearly right draws a warning, and no error", {}, (net) => {
  const warnings = [];
  const { warn } = console;
  console.warn = (message) => warnings.push(message.match(/"\w+"/g).join());
  try {
    createGateway({ isolated: true, tcp: { maxRetires: 1 }, somethingNew: 1 }).close();
    net.gateway.listen({ port: 9, hostName: "a.test" });
    net.gateway.listenUdp({ port: 9, singal: undefined });
    net.gateway.serve({ autority: {} }, never);
  } finally {
    console.warn = warn;
  }
  assert.deepEqual(warnings, [
    '"isolated","isolate"',
    '"maxRetires","maxRetries"',
    '"hostName","hostname"',
    '"singal","signal"',
    '"autority","authority"',
  ]);
});

networkTest("frames and chunks from another realm are taken", {}, async (net) => {
  const foreign = (data) => runInNewContext("Uint8Array.from(data)", { data });
  const guest = net.rawGuest();
  guest.lend = (frame) => guest.listener.receive(foreign(frame));
  const listener = net.gateway.listen({ port: 9 });
  await guest.dial(ROUTER, 9);
  await write((await listener.accept()).writable, foreign(bytes("tcp")));
  assert.equal(text((await guest.one()).tcp.payload), "tcp");
  await write((await net.gateway.connectUdp({ port: 9 })).writable, foreign(bytes("udp")));
  assert.equal(text((await guest.one()).udp.payload), "udp");
});
