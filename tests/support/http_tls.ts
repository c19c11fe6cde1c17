// Deno's TLS client needs a real socket. These give it one that leads to any byte stream.

import { joinStreams } from "../../internal/join_streams.ts";

/** A socket on loopback whose far end is joined to `stream`. */
export async function socketTo(stream) {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const [near, far] = await Promise.all([Deno.connect(listener.addr), listener.accept()]);
  joinStreams(far, stream);
  return near;
}

/** Makes a TLS connection over `socket` that trusts `authority`, and checks the name. */
export async function startTls(socket, hostname, authority) {
  const secure = await Deno.startTls(socket, { hostname, caCerts: [authority.certificate] });
  await secure.handshake();
  return secure;
}
