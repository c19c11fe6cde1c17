import dgram from "node:dgram";
import { on, once } from "node:events";
import { directUpstream } from "../../adapters/direct/mod.ts";
import { write } from "./network.ts";

/** A UDP socket on the loopback, whose datagrams are taken one at a time, as text. */
export async function udpPeer(hostname = "127.0.0.1") {
  const socket = dgram.createSocket(hostname.includes(":") ? "udp6" : "udp4");
  await Promise.all([once(socket, "listening"), socket.bind(0, hostname)]);
  const messages = on(socket, "message");
  return {
    address: { hostname, port: socket.address().port },
    /** The next datagram, and who sent it. */
    async next() {
      const [data, from] = (await messages.next()).value;
      return { text: String(data), from: { hostname: from.address, port: from.port } };
    },
    send: (text, to) => new Promise((resolve) => socket.send(text, to.port, to.hostname, resolve)),
    close: () => new Promise((resolve) => socket.close(resolve)),
  };
}

/** Runs `body` with an upstream, and a peer at each of `hostnames`. */
export const withPeers = (hostnames, body) => async (makeDialler) => {
  const peers = await Promise.all(hostnames.map((hostname) => udpPeer(hostname)));
  const upstream = directUpstream({ allow: hostnames, dialler: makeDialler?.() });
  try {
    await body(upstream, peers, makeDialler);
  } finally {
    upstream.close();
    await Promise.all(peers.map((peer) => peer.close()));
  }
};

/** Opens a flow to `peer`, and gives it with the address that the peer saw. */
export async function greet(upstream, peer, options, target = peer.address) {
  const flow = await upstream.connectUdp(target, options);
  await write(flow.writable, "hello");
  return { flow, outside: (await peer.next()).from };
}
