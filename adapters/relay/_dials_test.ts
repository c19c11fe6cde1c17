import assert from "node:assert/strict";
import { FrontDoor } from "../_server/front_door.ts";
import { upstreamOf } from "./_dials.ts";

Deno.test("one client's unanswered pings leave descriptors for another", async () => {
  const door = new FrontDoor({});
  door.freeSockets = 10;
  const reply = Promise.withResolvers<void>();
  const upstream = { connect: () => assert.fail("Nothing is dialled"), ping: () => reply.promise };
  const [greedy, other] = [door.open("192.0.2.1"), door.open("192.0.2.2")];
  const pings = Array.from({ length: 20 }, () => upstreamOf(greedy, upstream).ping!("a.test"));
  assert.deepEqual([door.freeSockets, other.mayOpenSocket], [2, true]);

  reply.resolve();
  const outcomes = await Promise.allSettled(pings);
  assert.equal(outcomes.filter(({ status }) => status === "fulfilled").length, 8);
  assert.equal(door.freeSockets, 10);
});
