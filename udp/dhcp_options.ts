// Reads and writes the data of the commonest DHCP options.

import { asView } from "../internal/bytes.ts";
import { checkUint } from "../internal/checks.ts";
import { type DhcpMessage, DhcpOption } from "./dhcp.ts";

/** The UDP ports of DHCP and BOOTP. */
export const DhcpPort = { Server: 67, Client: 68 } as const;

/** A message's type, one of `DhcpMessageType`. Plain BOOTP has none. */
export function getDhcpMessageType(message: Pick<DhcpMessage, "options">): number | undefined {
  return message.options.get(DhcpOption.MessageType)?.[0];
}

/** The first address or number of seconds in the option `code`, if it holds one. */
export function getDhcpUint32(
  message: Pick<DhcpMessage, "options">,
  code: number,
): number | undefined {
  const data = message.options.get(checkUint(code, "code", 8));
  return data && data.length >= 4 ? asView(data).getUint32(0) : undefined;
}

/** An address or a number of seconds, as an option's data. */
export function encodeDhcpUint32(value: number): Uint8Array<ArrayBuffer> {
  checkUint(value, "value", 32);
  return Uint8Array.of(value >> 24, value >> 16, value >> 8, value);
}
