import assert from "node:assert/strict";
import { isStandIn, NameTable } from "./_name_table.ts";

const tableOf = (maxNames, busy = new Set()) =>
  new NameTable({ maxNames, inUse: (address) => busy.has(address) });
const namesIn = (table) => table.save().map(([name]) => name);

Deno.test("isStandIn covers exactly 198.18.0.0/15", () => {
  const edges = [0xc611_ffff, 0xc612_0000, 0xc613_ffff, 0xc614_0000];
  assert.deepEqual(edges.map(isStandIn), [false, true, true, false]);
});

Deno.test("NameTable gives a name one address, whatever its case", () => {
  const table = tableOf(4);
  const address = table.addressOf("A.Test");
  assert.equal(table.addressOf("a.TEST"), address);
  assert.deepEqual([table.nameOf(address), table.nameOf(address + 1)], ["a.test", undefined]);
  assert.deepEqual(namesIn(table), ["a.test"]);
});

Deno.test("NameTable forgets the least recently used name that is not in use", () => {
  const busy = new Set();
  const table = tableOf(3, busy);
  const [a, b] = ["a", "b", "c"].map((name) => table.addressOf(name));
  busy.add(a);
  table.nameOf(b);
  const d = table.addressOf("d");
  assert.deepEqual(namesIn(table).sort(), ["a", "b", "d"]);
  busy.add(b).add(d);
  assert.deepEqual([table.addressOf("e"), table.addressOf("a")], [undefined, a]);
});

Deno.test("NameTable reuses an address only after all others, oldest first", () => {
  const busy = new Set();
  const table = tableOf(2, busy);
  const held = table.addressOf("held");
  busy.add(held);
  const usable = 512 * 254 - 1;
  const given = Array.from({ length: usable + 2 }, (_, index) => table.addressOf(`n${index}`));
  assert.equal(new Set(given).size, usable);
  assert.deepEqual(given.slice(usable), given.slice(0, 2));
  assert.ok(given.every((a) => isStandIn(a) && a !== held && a % 256 !== 0 && a % 256 !== 255));
});

Deno.test("NameTable restores its entries and their order, and does not reuse old addresses", () => {
  const table = tableOf(2);
  const given = ["a", "b", "c", "b"].map((name) => table.addressOf(name));
  const restored = tableOf(2);
  restored.restore(JSON.parse(JSON.stringify(table.save())));
  assert.deepEqual(restored.save(), [["c", "198.18.0.3"], ["b", "198.18.0.2"]]);
  assert.ok(!given.includes(restored.addressOf("d")));
  const smaller = tableOf(1);
  smaller.restore(table.save());
  assert.deepEqual(namesIn(smaller), ["b"]);
});

Deno.test("NameTable refuses damaged entries and stays as it was", () => {
  const table = tableOf(4);
  table.addressOf("kept");
  const damaged = [
    ...[null, "ab", [], [1, 2], ["b", "10.0.0.1"], ["b", "198.18.0"], ["b\r\n", "198.18.0.8"]],
    ...[["A", "198.18.0.8"], ["b", "198.18.0.7"], ["127.0.0.1", "198.18.0.8"]],
  ];
  for (const entries of [null, {}, Array(1), ...damaged.map((bad) => [["a", "198.18.0.7"], bad])]) {
    assert.throws(() => table.restore(entries), { name: "TypeError", message: /restore names/ });
    assert.deepEqual(namesIn(table), ["kept"]);
  }
});

Deno.test("one link's flood of lookups leaves another's latest names, until that one is gone", () => {
  const table = new NameTable({ maxNames: 12, inUse: () => false });
  const [quiet, noisy] = [{}, {}];
  const flood = () => {
    for (let index = 0; index < 100; index++) table.addressOf(`n${index}.test`, noisy);
  };
  table.addressOf("shared.test", noisy);
  const addresses = ["shared.test", "own.test"].map((name) => table.addressOf(name, quiet));
  flood();
  assert.deepEqual(addresses.map((address) => table.nameOf(address)), ["shared.test", "own.test"]);
  table.forget(quiet);
  flood();
  assert.deepEqual([table.nameOf(addresses[1]), namesIn(table).length], [undefined, 12]);
});

Deno.test("the latest lookups of many links do not lock out a new name", () => {
  const table = tableOf(4);
  for (const name of "abcde") assert.ok(table.addressOf(name, {}));
  assert.deepEqual(namesIn(table), [..."bcde"]);
});

Deno.test("a name that a link asks for twice is unpinned when the link is gone", () => {
  const [table, link] = [tableOf(2), {}];
  for (const name of "aa") table.addressOf(name, link);
  table.forget(link);
  for (const name of "bc") table.addressOf(name);
  assert.deepEqual(namesIn(table), [..."bc"]);
  assert.equal(table.addressOf("a"), 0xc612_0004, "and its old address is forgotten");
});

Deno.test("NameTable passes over the addresses that are taken, whatever its counter says", () => {
  const counts = [1, 1, 2, 3];
  const inUse = (address) => address === 0xc612_0002;
  const table = new NameTable({ maxNames: 4, inUse, counter: () => counts.shift() ?? 1 });
  const given = [..."abc"].map((name) => table.addressOf(name));
  assert.deepEqual(given, [0xc612_0001, 0xc612_0003, undefined]);
});

Deno.test("NameTable forgets what it held when it is restored", () => {
  const names = new NameTable({ maxNames: 4, inUse: () => false });
  const address = names.addressOf("old.test");
  names.restore([]);
  assert.deepEqual([names.nameOf(address), names.save()], [undefined, []]);
});

Deno.test("NameTable forgets its own names when it restores others", () => {
  const table = tableOf(4);
  table.addressOf("old");
  table.restore([["saved", "198.18.0.1"]]);
  assert.equal(table.nameOf(table.addressOf("old")), "old");
  assert.deepEqual(table.save()[0], ["saved", "198.18.0.1"]);
});
