import { deepEqual, equal, throws } from "node:assert/strict";
import { Account } from "./memory.ts";

Deno.test("what an account holds counts against every account above it", () => {
  const root = new Account({ limit: 100 });
  const [left, right] = [root.open({ limit: 70 }), root.open()];
  deepEqual([left.reserve(71), left.open().reserve(70), right.reserve(31)], [false, true, false]);
  right.demand(30);
  throws(() => right.demand(1), { code: "limit" });
  left.release(1000);
  deepEqual([root.used, left.used], [30, 0]);
});

Deno.test("a share is a fraction of what its parent has left for it", () => {
  const root = new Account({ limit: 1000 });
  const held = [1, 2, 3].map(() => {
    const account = root.open({ share: 1 / 2 });
    while (account.reserve(1));
    return account.used;
  });
  deepEqual(held, [500, 250, 125]);
});

Deno.test("nonsense changes nothing", () => {
  const account = new Account({ limit: 10 });
  account.reserve(5);
  for (const bytes of [NaN, -1, undefined]) {
    equal(account.reserve(bytes), false);
    account.release(bytes);
  }
  deepEqual([account.reserve(0), account.used], [true, 5]);
});

Deno.test("a closed account gives all back, once, and takes no more", () => {
  const root = new Account({ limit: 100 });
  const parent = root.open();
  const child = parent.open();
  root.reserve(7);
  child.reserve(50);
  parent.close();
  child.release(50);
  deepEqual([root.used, child.reserve(1)], [7, false]);
});

Deno.test("an account that moves takes its bytes along", () => {
  const [from, to] = [new Account(), new Account()];
  const account = from.open();
  account.resize(9);
  account.resize(4);
  account.moveTo(to);
  deepEqual([from.used, to.used], [0, 4]);
});

/** An account that holds `count` things of ten bytes, and evicts them one at a time. */
function withExpendables(open, count) {
  const account = open(() => count > 0 && (count--, account.release(10), true));
  account.reserve(10 * count);
  return account;
}

Deno.test("a reservation evicts no more than it needs, and is counted once", () => {
  let limits = 0;
  const onLimit = () => limits++;
  const root = withExpendables((evict) => new Account({ limit: 100, evict, onLimit }), 10);
  deepEqual([root.open().reserve(25), root.used, limits], [true, 95, 1]);
});

Deno.test("a reservation that could never fit evicts nothing", () => {
  const root = withExpendables((evict) => new Account({ limit: 100, evict }), 10);
  deepEqual([root.open({ share: 1 / 2 }).reserve(51), root.used], [false, 100]);
});

Deno.test("a share gives up its own before its parent evicts", () => {
  const root = withExpendables((evict) => new Account({ limit: 100, evict }), 6);
  const evicting = withExpendables((evict) => root.open({ share: 1 / 2, evict }), 2);
  deepEqual([evicting.reserve(20), root.used], [true, 80]);
  deepEqual([evicting.reserve(5), root.used], [true, 75]);

  const plain = root.open({ share: 1 / 2 });
  deepEqual([plain.reserve(15), root.used], [true, 80]);
  deepEqual([plain.reserve(15), root.used], [false, 80]);
});

Deno.test("an account with a limit of its own does not have its parent evict in vain", () => {
  const root = withExpendables((evict) => new Account({ limit: 100, evict }), 5);
  const limited = root.open({ limit: 20, evict: () => false });
  deepEqual([limited.reserve(20), limited.reserve(1), root.used], [true, false, 70]);
});
