// What commands under `guestwire run` talk to. Argument: the servers' address.

import { createHash } from "node:crypto";
import { createSocket } from "node:dgram";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const [hostname] = Deno.args;

/** Reads a stream slowly after a pause, and prints its digest if it ends cleanly. */
async function sink(socket) {
  const hash = createHash("sha256");
  await sleep(1500);
  for await (const chunk of socket) {
    hash.update(chunk);
    await sleep(2);
  }
  console.log(`sank ${hash.digest("hex")}`);
}

Deno.serve({ hostname, port: 80, onListen() {} }, async (request) => {
  if (request.method === "POST") console.log(`posted ${await request.text()}`);
  return new Response("hello\n");
});
createSocket("udp4").on("message", (data) => console.log(`datagram ${data}`)).bind(9, hostname);
createServer({ pauseOnConnect: true }, (socket) => socket.on("error", () => {})).listen(
  8,
  hostname,
);
createServer((socket) => sink(socket).catch(() => console.log("cut")))
  .listen(9, hostname, () => console.log("ready"));
