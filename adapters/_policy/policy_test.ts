import assert from "node:assert/strict";
import { lookUpWith, resolve, runtimeLookup } from "./lookup.ts";
import { DestinationPolicy } from "./policy.ts";

/** A policy whose `check` takes a host, on port 80, and a lookup. */
function allowing(allow) {
  const policy = new DestinationPolicy({ allow });
  return { check: (hostname, lookup) => policy.check({ hostname, port: 80 }, { lookup }) };
}

const strict = allowing();
const answering = (...addresses) => () => Promise.resolve(addresses);
const words = (text) => text.trim().split(/\s+/);

Deno.test("DestinationPolicy refuses the first and last address of each non-public block", async () => {
  const hosts = words(`
    0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.0
    127.255.255.255 169.254.0.0 169.254.255.255 172.16.0.0 172.31.255.255 192.0.0.0 192.0.0.255
    192.0.2.0 192.0.2.255 192.88.99.0 192.88.99.255 192.168.0.0 192.168.255.255 198.18.0.0
    198.19.255.255 198.51.100.0 198.51.100.255 203.0.113.0 203.0.113.255 224.0.0.0 255.255.255.255
    :: ::1 ::8.8.8.8 ::ffff:0:8.8.8.8 64:ff9b:1::1 100::1 1fff:ffff:: 2001:: 2001:1ff:ffff::
    2001:db8::1 3fff:fff:: 4000:: 5f00::1 fc00:: fdff::1 fe80::1 fec0::1 ff02::1
    64:ff9b::10.0.0.1 64:ff9b::7f00:1 2002:7f00:1:: 2002:c0a8:101::1`);
  for (const host of hosts) await assert.rejects(strict.check(host), { code: "blocked" }, host);
});

Deno.test("DestinationPolicy passes the public neighbours of those blocks", async () => {
  const hosts = words(`
    1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0
    172.15.255.255 172.32.0.0 192.0.1.0 192.169.0.0 198.17.255.255 198.20.0.0 223.255.255.255
    2001:200:: 2001:db9::1 2a00:1:2:3:4:5:6:7 2a00::2:3:4:5:6 64:ff9b::808:808 2002:808:808::1`);
  for (const host of hosts) assert.deepEqual(await strict.check(host), [host]);
});

Deno.test("DestinationPolicy gives addresses in canonical form", async () => {
  for (
    const host of words("0x8080808 134744072 010.8.8.8 8.8.8.8. [::FFFF:8.8.8.8] ::ffff:808:808")
  ) {
    assert.deepEqual(await strict.check(host), ["8.8.8.8"], host);
  }
  assert.deepEqual(await strict.check("a.test", answering("2A00:0::01")), ["2a00::1"]);
  assert.deepEqual(await strict.check("a.test"), []);
});

Deno.test("DestinationPolicy refuses what is not a host, in a message that stays one line", async () => {
  const hosts = ["", ".", "a..b", "a.test:80", "[::1]:80", "a@b", "a/b", "a\nb", "\x1b[m", "a\0"];
  for (const host of [...hosts, "fe80::1%lo", "1.2.3.4.5", "127.0.0.1..", "a".repeat(99) + "!"]) {
    const expected = { code: "blocked", message: /^[ -~]+$/ };
    await assert.rejects(strict.check(host, answering("8.8.8.8")), expected, host);
  }
});

Deno.test("DestinationPolicy refuses a name with any non-public address, and says how to allow it", () =>
  assert.rejects(strict.check("a.test", answering("8.8.8.8", "::ffff:10.0.0.1")), {
    name: "NetworkError",
    code: "blocked",
    message: /a\.test.*--allow 10\.0\.0\.1/,
  }));

Deno.test("DestinationPolicy refuses local-network names that it cannot resolve", async () => {
  for (const host of words("printer.local db.corp.internal. nas.home.arpa")) {
    await assert.rejects(strict.check(host), { code: "blocked" }, host);
  }
  assert.deepEqual(await allowing(["*.local"]).check("printer.local"), []);
});

Deno.test("DestinationPolicy reports a failed, empty or senseless lookup as unreachable", async () => {
  for (const lookup of [() => Promise.reject(new Error("no")), answering(), answering("b.test")]) {
    await assert.rejects(strict.check("a.test", lookup), { code: "unreachable" });
  }
});

Deno.test("DestinationPolicy allows what its entries name, and no more", async () => {
  const entries = words(
    "10.1.0.0/16 127.0.0.1 fd00::/8 ::ffff:172.16.0.0/120 NAS.test. *.lab.test",
  );
  const policy = allowing(entries);
  const lookup = answering("192.168.0.9");
  for (const host of words("10.1.9.9 ::ffff:10.1.0.1 fd12::1 172.16.0.9 nas.test a.b.LAB.test.")) {
    assert.equal((await policy.check(host, lookup)).length, 1, host);
  }
  for (const host of words("10.2.0.0 127.0.0.2 ::1 172.16.1.0 x.nas.test lab.test xlab.test")) {
    await assert.rejects(policy.check(host, lookup), { code: "blocked" }, host);
  }
  assert.deepEqual(await policy.check("localhost", lookup), ["127.0.0.1"]);
  const byName = allowing(["localhost"]);
  assert.deepEqual(await byName.check("localhost"), ["127.0.0.1", "::1"]);
  await assert.rejects(allowing(["::/0"]).check("::ffff:10.0.0.1"), {
    code: "blocked",
  });
  assert.deepEqual(await allowing(["0.0.0.0/0"]).check("10.0.0.1"), ["10.0.0.1"]);
});

Deno.test("DestinationPolicy throws on a bad entry", () => {
  const entries = words(`10.0.0.0/33 10.1/16 010.0.0.1 10.0.0.0/ 10.0.0.0/8/8 ::/129 a.test/8 *
    *.10.0.0.1 a.*.test http://a.test a.test:0 a.test:65536 a.test: 300.0.0.1 ::ffff:1.2.3.4/64 .test`);
  for (const entry of ["", ...entries]) {
    assert.throws(() => allowing([entry]), TypeError, entry);
  }
});

Deno.test("runtimeLookup finds the system's resolver", async () => {
  assert.deepEqual(await runtimeLookup()("127.0.0.1"), ["127.0.0.1"]);
});

Deno.test("the system's lookups are bounded while its resolver is silent", async () => {
  const answer = Promise.withResolvers();
  const lookup = (name) => lookUpWith({ lookup: () => answer.promise }, name);
  const waiting = Array.from({ length: 16_384 }, () => resolve("a.test", lookup));
  await assert.rejects(resolve("a.test", lookup), { code: "limit" });
  answer.resolve([{ address: "8.8.8.8" }]);
  await Promise.all(waiting);
  assert.deepEqual(await resolve("a.test", lookup), ["8.8.8.8"]);
});
