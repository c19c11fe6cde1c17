// For each set of options in the argument, sends a megabyte by TLS and expects it back.
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import process from "node:process";
import tls from "node:tls";

async function echo({ renegotiates, ...options }) {
  const socket = tls.connect(options);
  await once(socket, "secureConnect");
  const agreed = `${socket.getProtocol()} ${socket.alpnProtocol}`;
  const sent = randomBytes(1_000_000);
  const received = [];
  socket.on("data", (chunk) => received.push(chunk));
  if (renegotiates) socket.renegotiate({}, () => {});
  else socket.end(sent);
  await once(socket, "end");
  return Buffer.concat(received).equals(sent) ? agreed : "The echo differs";
}

const results = [];
for (const options of JSON.parse(process.argv[2])) {
  results.push(await echo(options).catch((error) => error.code));
}
console.log(JSON.stringify(results));
