import { copy } from "../../internal/bytes.ts";
import { checkBytes, checkObject, checkRange } from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import type { Context } from "../_context.ts";
import type { UdpReceiver } from "../link/_network_interface.ts";
import { Inbox } from "./_inbox.ts";
import { origins } from "./_origins.ts";
import { MAX_UDP_PAYLOAD } from "./_udp_endpoint.ts";
import type { Datagram, UdpSocket } from "./types.ts";

/** Resolves, once there is room for a datagram to `address`, to a function that sends it. */
export type UdpRouter = (address: Address) => Promise<(data: Uint8Array) => void>;

/** Makes a UDP port that is open to any peer, and what takes its datagrams. */
export function createUdpSocket(
  context: Context,
  localAddress: Address,
  route: UdpRouter,
  unbind: () => void,
): [UdpSocket, UdpReceiver] {
  let isClosed = false;
  const close = () => {
    unbind();
    isClosed = true;
    inbox.end();
  };
  const inbox = new Inbox<Datagram>(context, close);
  const send = async (datagram: Datagram) => {
    const { data, address } = checkObject(datagram, "datagram");
    const { length } = checkBytes(data, "A datagram's data");
    checkRange("The length of a datagram's data", length, 0, MAX_UDP_PAYLOAD);
    const transmit = await route(checkObject(address, "address"));
    if (isClosed) throw new NetworkError("closed", "The socket is closed");
    transmit(data);
  };
  const receive: UdpReceiver = (data, { remoteAddress, remotePort, mac }, nic) => {
    const hostname = formatIpv4Address(remoteAddress);
    const address = { hostname, port: remotePort };
    // A machine that has no address yet is answered by broadcast.
    if (remoteAddress !== 0) origins.set(address, { nic, remoteAddress, mac, hostname });
    inbox.push({ data: copy(data), address }, data.length, nic.udp.datagramMemory);
  };
  const { readable } = inbox;
  return [{ localAddress, readable, send, close, [Symbol.dispose]: close }, receive];
}
