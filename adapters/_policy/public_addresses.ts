import { parseList } from "../../internal/destination_list.ts";
import { reachedHost, translatedHost } from "../../internal/hosts.ts";

/** From IANA's registries of special-purpose addresses. */
const NON_PUBLIC = parseList("NON_PUBLIC", [
  "0.0.0.0/8", // this network
  "10.0.0.0/8", // private
  "100.64.0.0/10", // carriers' NAT
  "127.0.0.0/8", // loopback
  "168.63.129.16", // Azure's host service, which only looks public
  "169.254.0.0/16", // link-local, with the clouds' metadata services
  "172.16.0.0/12", // private
  "192.0.0.0/24", // protocol assignments
  "192.0.2.0/24", // documentation
  "192.88.99.0/24", // 6to4 relays
  "192.168.0.0/16", // private
  "198.18.0.0/15", // benchmarks, and the gateway's stand-ins
  "198.51.100.0/24", // documentation
  "203.0.113.0/24", // documentation
  "224.0.0.0/3", // multicast, reserved and broadcast
  "::/3", // these three are all that lies outside global unicast, 2000::/3
  "4000::/2",
  "8000::/1",
  "2001::/23", // protocol assignments, Teredo among them
  "2001:db8::/32", // documentation
  "3fff::/20", // documentation
]);

/** Takes an address in canonical form. A tunnel's address is public only if both its ends are. */
export function isPublic(address: string): boolean {
  return !NON_PUBLIC.has(translatedHost(address)) && !NON_PUBLIC.has(reachedHost(address));
}
