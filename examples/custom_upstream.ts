// An upstream of one's own for one name, and fetch, kept to a list, for the rest.

import { createCable, createGateway, createHost, routeUpstream, type Upstream } from "guestwire";
import { fetchUpstream } from "guestwire/adapters/fetch";

const greeter: Upstream = {
  connect({ hostname, port }) {
    const readable = new Blob([`Hello from ${hostname}:${port}`]).stream();
    return Promise.resolve({ readable, writable: new WritableStream() });
  },
};

// Filter with `only` and `deny`. A wrapper would see the name that a guest dials, and not the one
// that it then sends in Host. Leave out `fetch` to reach the real web.
const web = fetchUpstream({ only: ["www.example.com"], fetch: () => new Response("a page") });

const upstream = routeUpstream([{ hostname: "greeter.internal", upstream: greeter }], web);
const gateway = createGateway({ upstream });
gateway.on("refusal", ({ hostname, rule }) => console.log(`refused ${hostname} by ${rule}`));

const guest = createHost();
const [left, right] = createCable();
gateway.attach(left);
guest.attach(right);
await guest.requestLease();

const socket = await guest.connect({ hostname: "greeter.internal", port: 17 });
console.log(await new Response(socket.readable).text());
for (const host of ["www.example.com", "ads.example.com"]) {
  const response = await guest.fetch("http://www.example.com/", { headers: { host } });
  console.log(host, response.status);
}
gateway.close();
