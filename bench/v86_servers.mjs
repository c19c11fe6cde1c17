// A web server and wisp-js, in a process of their own. Prints the port that they share,
// which is the argument if there is one.

import { createServer } from "node:http";
import process from "node:process";
import { logging, server as wisp } from "@mercuryworkshop/wisp-js/server";

logging.set_level(logging.NONE);
wisp.options.allow_loopback_ips = true;
wisp.options.allow_private_ips = true;

/** Takes in the request's body, and sends as many bytes as its path says. */
const server = createServer((request, response) => {
  request.resume().on("end", () => response.end(new Uint8Array(Number(request.url.slice(1)))));
});
server.on("upgrade", wisp.routeRequest);
server.listen(
  Number(process.argv[2] ?? 0),
  "127.0.0.1",
  () => console.log(`port ${server.address().port}`),
);
