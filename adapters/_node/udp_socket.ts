import { createSocket } from "node:dgram";
import type { Address } from "../../internal/streams.ts";
import type { HostUdpSocket, UdpListener } from "../_sockets/types.ts";

/** Opens a UDP socket of the runtime. Only one that has an `onlyPeer` can hear of ICMP errors. */
export function openUdp(isIpv6: boolean, listener: UdpListener, onlyPeer?: Address): HostUdpSocket {
  const socket = createSocket(isIpv6 ? "udp6" : "udp4");
  socket.on("error", (error) => listener.fail(error));
  socket.on("message", (data, { address, port }) => {
    listener.receive(data, { hostname: address, port });
  });
  const ready = new Promise<void>((resolve) => {
    socket.once(onlyPeer ? "connect" : "listening", resolve);
  });
  if (onlyPeer) socket.connect(onlyPeer.port, onlyPeer.hostname);
  else socket.bind(0);

  return {
    async send(data, to) {
      await ready;
      await new Promise<void>((resolve, reject) => {
        const done = (error: Error | null) => error ? reject(error) : resolve();
        if (onlyPeer) socket.send(data, done);
        else socket.send(data, to.port, to.hostname, done);
      });
    },
    close: () => void socket.close(),
  };
}
