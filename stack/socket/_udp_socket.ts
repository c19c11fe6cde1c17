import { copy } from "../../internal/bytes.ts";
import { checkBytes, checkObject, checkRange } from "../../internal/checks.ts";
import { NetworkError } from "../../internal/errors.ts";
import type { Address } from "../../internal/streams.ts";
import type { Account } from "../../internal/memory.ts";
import type { Context } from "../_context.ts";
import { createInbox, MAX_UDP_PAYLOAD } from "./_udp_endpoint.ts";
import type { Datagram, UdpSocket } from "./types.ts";

/** Resolves, once there is room for a datagram to `address`, to a function that sends it. */
export type UdpRouter = (address: Address) => Promise<(data: Uint8Array) => void>;

/** Queues a lent datagram for the reader, at the expense of `payer`. */
export type UdpDelivery = (data: Uint8Array, address: Address, payer: Account) => void;

/** Makes a UDP port that is open to any peer, and what takes its datagrams. */
export function createUdpSocket(
  context: Context,
  localAddress: Address,
  route: UdpRouter,
  unbind: () => void,
): [UdpSocket, UdpDelivery] {
  let isClosed = false;
  const close = () => {
    unbind();
    isClosed = true;
    inbox.end();
  };
  const inbox = createInbox<Datagram>(context, close);
  const send = async (datagram: Datagram) => {
    const { data, address } = checkObject(datagram, "datagram");
    const { length } = checkBytes(data, "A datagram's data");
    checkRange("The length of a datagram's data", length, 0, MAX_UDP_PAYLOAD);
    const transmit = await route(checkObject(address, "address"));
    if (isClosed) throw new NetworkError("closed", "The socket is closed");
    transmit(data);
  };
  const deliver: UdpDelivery = (data, address, payer) => {
    inbox.push({ data: copy(data), address }, data.length, payer);
  };
  const { readable } = inbox;
  return [{ localAddress, readable, send, close, [Symbol.dispose]: close }, deliver];
}
