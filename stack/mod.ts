// All that the stack offers, to users and to adapters alike.

export type { DnsQuestion, DnsRecord, DnsRecordData, DnsType } from "../dns/mod.ts";
export type { Clock } from "../internal/clock.ts";
export { NetworkError, type NetworkErrorCode } from "../internal/errors.ts";
export type { Address, ByteStream, DatagramFlow } from "../internal/streams.ts";
export { createCable } from "./link/cable.ts";
export { dhcpSettings } from "./dhcp/settings.ts";
export type * from "./dhcp/types.ts";
export type * from "./events.ts";
export type { DhcpMessage, DhcpMessageInit } from "../udp/mod.ts";
export { createGateway } from "./gateway/gateway.ts";
export type * from "./gateway/types.ts";
export { createHost, type Host, type HostOptions } from "./host/host.ts";
export { ipv6Support } from "./ipv6/support.ts";
export type { Ipv6Support } from "./ipv6/types.ts";
export type { Limits } from "./limits.ts";
export type * from "./link/types.ts";
export {
  fixedResolver,
  type Resolution,
  type Resolver,
  tableResolver,
  upstreamResolver,
} from "./dns/resolvers.ts";
export * from "./routing.ts";
export type * from "./socket/types.ts";
export type * from "./stack.ts";
export type * from "./upstream.ts";
export type { CertificateAuthority } from "../tls/mod.ts";
export type { TcpSettings, TcpState } from "../tcp/mod.ts";
export { serveTftp } from "./gateway/tftp/server.ts";
export type * from "./gateway/tftp/types.ts";
