import { asView } from "../../internal/bytes.ts";
import type { DhcpMessage } from "../../udp/mod.ts";

export const DHCP_SERVER_PORT = 67;
export const DHCP_CLIENT_PORT = 68;

/** An address or a number of seconds, as option data. */
export function uint32(value: number): Uint8Array {
  return Uint8Array.of(value >> 24, value >> 16, value >> 8, value);
}

/** The first address or number of seconds in an option; 0 if it is absent. */
export function readUint32(message: DhcpMessage, code: number): number {
  const data = message.options.get(code);
  return data && data.length >= 4 ? asView(data).getUint32(0) : 0;
}
