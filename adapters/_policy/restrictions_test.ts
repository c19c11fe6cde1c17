import assert from "node:assert/strict";
import { DestinationPolicy } from "./policy.ts";

const NAMES = {
  "a.test": ["8.8.8.8"],
  "b.test": ["8.8.4.4", "9.9.9.9"],
  "v6.test": ["64:ff9b::909:909"],
};

/** Gives a function that tells the rule which refuses `host port`, or "ok", and the names looked up. */
function judge(lists) {
  const policy = new DestinationPolicy(lists);
  const lookedUp = [];
  const lookup = (name) => (lookedUp.push(name), Promise.resolve(NAMES[name] ?? ["8.8.8.8"]));
  async function verdictOn(text) {
    const [hostname, port = 80] = text.split(" ");
    const target = { hostname, port: Number(port) };
    let verdict = "ok";
    const onRefusal = (
      destination,
      rule,
    ) => (assert.deepEqual(destination, target), verdict = rule);
    await policy.check(target, { lookup, onRefusal }).catch(({ code }) =>
      assert.equal(code, "blocked")
    );
    return verdict;
  }
  async function expect(verdict, ...targets) {
    for (const target of targets) assert.equal(await verdictOn(target), verdict, target);
  }
  return { policy, expect, lookedUp };
}

Deno.test("only permits what it lists, on the port that it gives, and looks nothing else up", async () => {
  const only = [
    "A.test.",
    "*.cdn.test:443",
    "8.8.4.0/24:53",
    "[2a00::1]:22",
    "2a01::/16",
    "2a02::/16:25",
  ];
  const { expect, lookedUp } = judge({ only });
  await expect("only", "b.test 53", "x.a.test", "cdn.test 443", "x.cdn.test", "xcdn.test 443");
  await expect("only", "8.8.8.8", "8.8.4.4", "2a00::1", "2a02::1", "localhost");
  assert.deepEqual(lookedUp, []);
  await expect(
    "ok",
    "a.TEST. 1",
    "x.y.cdn.test 443",
    "0x8080404 53",
    "2a00:0::1 22",
    "2a01::9",
    "2a02::1 25",
  );
});

Deno.test("an empty only permits nothing, and only does not make a private address public", async () => {
  await judge({ only: [], allow: ["10.0.0.1"] }).expect("only", "a.test", "8.8.8.8", "10.0.0.1");
  await judge({ only: ["10.0.0.1"] }).expect("not public", "10.0.0.1");
  await judge({ only: ["10.0.0.1"], allow: ["10.0.0.0/8"] }).expect("ok", "10.0.0.1");
});

Deno.test("deny wins over allow and only, by any spelling of an address and any name for it", async () => {
  const everything = ["*.test", "0.0.0.0/0", "::/0", "localhost"];
  const deny = ["9.9.9.9", "*.ads.test", "a.test:25", "127.0.0.0/8"];
  const { expect } = judge({ allow: everything, only: everything, deny });
  await expect(
    "deny 9.9.9.9",
    "9.9.9.9",
    "151587081",
    "::ffff:9.9.9.9",
    "2002:909:909::",
    "b.test",
    "v6.test",
  );
  await expect("deny *.ads.test", "x.ADS.test.");
  await expect("deny a.test:25", "a.test 25");
  await expect("deny 127.0.0.0/8", "localhost");
  await expect("ok", "a.test", "ads.test", "9.9.9.8");
  await expect("malformed", "a.test@b.test");
});

Deno.test("allow takes a port too", async () => {
  const { expect } = judge({ allow: ["127.0.0.1:8000"] });
  await expect("ok", "127.0.0.1 8000", "localhost 8000");
  await expect("not public", "127.0.0.1 22", "localhost 22");
});

Deno.test("a lookup is refused only where every port is, and a listed name needs a stand-in", () => {
  const kept = judge({ only: ["*.test:443", "0.0.0.0/0"], deny: ["b.test"] }).policy;
  assert.deepEqual(kept.judgeName("a.test"), { needsStandIn: true });
  assert.deepEqual(kept.judgeName("b.test"), { refusedBy: "deny b.test" });
  for (const name of ["a.example", "1.2.3.4", "a:b", ""]) {
    assert.deepEqual(kept.judgeName(name), { refusedBy: "only" });
  }
  const denying = judge({ deny: ["a.test:25", "*.ads.test"] }).policy;
  assert.deepEqual(denying.judgeName("a.test"), { needsStandIn: true });
  assert.deepEqual(denying.judgeName("b.test"), { needsStandIn: false });
  assert.deepEqual(denying.judgeName("odd name.ads.test"), { refusedBy: "deny *.ads.test" });
});

Deno.test("a list that is no list, or has a bad entry, is refused by name", () => {
  for (const option of ["only", "deny", "allow"]) {
    for (const list of ["a.test", [80], ["a.test:x"], ["https://a.test"], ["*"]]) {
      const expected = { name: "TypeError", message: new RegExp(option) };
      assert.throws(() => new DestinationPolicy({ [option]: list }), expected);
    }
  }
});

Deno.test("a denied loopback is not reached as the unspecified address, or as localhost", async () => {
  const { expect } = judge({ allow: ["0.0.0.0/0", "::/0"], deny: ["127.0.0.0/8", "::1"] });
  await expect("deny 127.0.0.0/8", "0.0.0.0", "0", "::ffff:0:0");
  await expect("deny ::1", "::");
  await judge({ allow: ["::1"], deny: ["127.0.0.1"] }).expect("deny 127.0.0.1", "localhost");
});

Deno.test("every list takes a range of ports, with both its ends", async () => {
  const { expect } = judge({
    only: ["a.test:8000-8010", "[fd00::/8]:1-99"],
    allow: ["[fd00::1]:20-30"],
    deny: ["a.test:8004-8005"],
  });
  await expect("ok", "a.test 8000", "a.test 8003", "a.test 8010", "fd00::1 20", "fd00::1 30");
  await expect("only", "a.test 7999", "a.test 8011");
  await expect("deny a.test:8004-8005", "a.test 8004", "a.test 8005");
  await expect("not public", "fd00::1 19", "fd00::1 31");
  for (const ports of ["9-8", "0-9", "1-65536", "-9", "9-", "1-2-3"]) {
    assert.throws(() => judge({ only: [`a.test:${ports}`] }), TypeError, ports);
  }
  const all = judge({ deny: ["a.test:1-65535"] }).policy;
  assert.deepEqual(all.judgeName("a.test"), { refusedBy: "deny a.test:1-65535" });
});

const TRANSLATED = ["[::FFFF:a00:1]", "64:ff9b::10.0.0.1", "[2001:2:0::a00:1]"];
const TUNNELLED = [
  "2002:a00:1::9",
  "2001:0:808:808::f5ff:fffe",
  "64:ff9b:1::a00:1",
  "::ffff:0:a00:1",
  "::10.0.0.1",
];

Deno.test("a refusal holds for an IPv4 address however IPv6 wraps it", async () => {
  await judge({}).expect("not public", ...TRANSLATED, ...TUNNELLED);
  for (const entry of ["10.0.0.0/8", "2001:2::a00:1"]) {
    const { expect } = judge({ allow: ["::/0", "0.0.0.0/0"], deny: [entry] });
    await expect(`deny ${entry}`, "10.0.0.1", ...TRANSLATED, ...TUNNELLED);
    await expect("ok", "2001:2::b00:1", "2002:b00:1::");
  }
  await judge({ allow: ["fe80::/10"] }).expect("malformed", "fe80::1%eth0", "[fe80::1%25eth0]");
});

Deno.test("a grant covers a translation of its address, but no tunnel through it", async () => {
  await judge({ only: ["10.0.0.1"], allow: ["10.0.0.1"] }).expect("ok", ...TRANSLATED);
  await judge({ only: ["10.0.0.1"], allow: ["::/0"] }).expect("only", ...TUNNELLED);
  await judge({ allow: ["10.0.0.1"] }).expect("not public", ...TUNNELLED);
  await judge({ allow: ["64:ff9b::/96"] }).expect("not public", "10.0.0.1");
});

Deno.test("a ping needs a grant on any port, and no denial of them all", async () => {
  const { policy } = judge({
    only: ["a.test:443", "b.test", "10.0.0.0/8"],
    allow: ["10.0.0.1:22"],
    deny: ["a.test:25", "9.9.9.9"],
  });
  const refusals = [];
  const onRefusal = ({ hostname, port }, rule) => refusals.push(`${hostname} ${port} ${rule}`);
  const lookup = (name) => Promise.resolve(NAMES[name]);
  for (const hostname of ["a.test", "10.0.0.1", "c.test", "b.test", "10.0.0.2"]) {
    await policy.check({ hostname }, { lookup, onRefusal }).catch(() => {});
  }
  assert.deepEqual(refusals, ["c.test 0 only", "b.test 0 deny 9.9.9.9", "10.0.0.2 0 not public"]);
});
