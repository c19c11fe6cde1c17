import { deepEqual, equal, rejects } from "node:assert/strict";
import { DatagramInbox, DatagramQueue, PREPAID_SIZE } from "./datagram_queue.ts";
import { Account } from "./memory.ts";

Deno.test("a full queue drops its oldest, and counts that", () => {
  for (const bound of [{ maxLength: 2 }, { maxSize: 4000 }]) {
    let drops = 0;
    const queue = new DatagramQueue({ ...bound, onLimit: () => drops++ });
    for (const item of "abcd") queue.push(item, 1000);
    deepEqual([queue.clear(), drops], [["c", "d"], 2]);
  }
});

Deno.test("an empty queue takes a datagram of any size", () => {
  const queue = new DatagramQueue({ maxSize: 1 });
  queue.push("large", 60_000);
  equal(queue.shift(), "large");
});

Deno.test("a sender that floods a queue pushes out only its own datagrams", () => {
  const [quiet, noisy] = [new Account(), new Account()];
  const queue = new DatagramQueue({ maxLength: 3 });
  queue.push("!", 1, quiet);
  for (const item of "abcd") queue.push(item, 1, noisy);
  deepEqual([queue.clear(), noisy.used], [["!", "c", "d"], 0]);
});

Deno.test("with no memory, one small datagram still passes, and a large one is refused", () => {
  const payer = new Account({ limit: 0 });
  const queue = new DatagramQueue({});
  for (const item of "ab") equal(queue.push(item, PREPAID_SIZE, payer), true);
  deepEqual(queue.clear(), ["b"]);
  deepEqual([queue.push("c", PREPAID_SIZE + 1, payer), queue.length], [false, 0]);
});

Deno.test("an inbox keeps what arrived before a clean end, and drops it at an error", async () => {
  const payer = new Account();
  const [clean, failed] = [undefined, new Error("Cut")].map((error) => {
    const inbox = new DatagramInbox({}, () => {});
    for (const item of "ab") inbox.push(item, 1, payer);
    inbox.end(error);
    inbox.push("late", 9000, payer);
    return Array.fromAsync(inbox.readable);
  });
  await rejects(failed, /Cut/);
  deepEqual([await clean, payer.used], [["a", "b"], 0]);
});

Deno.test("cancelling an inbox frees its datagrams, and tells its owner", async () => {
  const [payer, reasons] = [new Account(), []];
  const inbox = new DatagramInbox({}, (reason) => reasons.push(reason));
  inbox.push("a", 9000, payer);
  await inbox.readable.cancel("enough");
  deepEqual([payer.used, reasons], [0, ["enough"]]);
});

Deno.test("a sender's datagrams stop counting against it once they are taken", () => {
  const [early, late] = [new Account(), new Account()];
  const queue = new DatagramQueue({ maxLength: 3 });
  for (const item of "abc") queue.push(item, 1, early);
  for (let count = 0; count < 2; count++) queue.shift();
  for (const item of "xyz") queue.push(item, 1, late);
  deepEqual(queue.clear(), ["c", "y", "z"]);
});

Deno.test("a reader that waits takes one datagram, and the rest are bounded", async () => {
  const inbox = new DatagramInbox({ maxLength: 1 }, () => {});
  const reader = inbox.readable.getReader();
  const first = reader.read();
  await new Promise((resolve) => setTimeout(resolve));
  for (const item of "abc") inbox.push(item, 1);
  deepEqual([(await first).value, (await reader.read()).value], ["a", "c"]);
});
