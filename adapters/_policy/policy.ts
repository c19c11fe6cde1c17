import { messageOf, NetworkError } from "../../internal/errors.ts";
import { printable } from "../../internal/text.ts";

/** Finds the IP addresses of a name. */
export type Lookup = (hostname: string) => Promise<string[]>;

/**
 * IANA's special-purpose blocks, multicast, and Azure's host service, which only looks public.
 * The first three IPv6 blocks are all that lies outside global unicast, 2000::/3.
 */
const NON_PUBLIC = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16 169.254.0.0/16 " +
  "172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 " +
  "198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 " +
  "3fff::/20";
const ADDRESS = /:|^[\d.]+$/;
/** The bits of 64:ff9b::/96 (NAT64) or 2002::/16 (6to4), then of the IPv4 address they lead to. */
const TUNNEL = /^v6(?:0{9}11001001{9}00110110{64}|0010{11}10)(.{32})/;
const LOCALHOST = /(^|\.)localhost(\.localdomain)?$/;
const LOCAL_NETWORK = /\.(local|localdomain|internal|home\.arpa)$/;

/** Which destinations a guest may reach: public ones, and those that the user allows. */
export class DestinationPolicy {
  readonly #nonPublic = NON_PUBLIC.split(" ").map(parseBlock);
  readonly #blocks: string[] = [];
  /** Whole names, and suffixes with their leading dot. */
  readonly #names: string[] = [];

  /** Takes addresses, CIDR blocks, names and `*.suffix` patterns. */
  constructor(allow: readonly string[] = []) {
    for (const entry of allow) {
      const name = canonical(entry.replace(/^\*\./, ""))?.replace(/\.$/, "");
      if (!name || ADDRESS.test(name)) this.#blocks.push(parseBlock(entry));
      else this.#names.push(entry[0] === "*" ? "." + name : name);
    }
  }

  /** Whether an entry names `name`, given in lower case. Such a name may have any address. */
  allowsName(name: string): boolean {
    return this.#names.some((entry) => entry[0] === "." ? name.endsWith(entry) : name === entry);
  }

  /** Gives the addresses that may be dialled for `hostname`: none, for a name with no `lookup`. */
  async check(hostname: string, lookup?: Lookup): Promise<string[]> {
    const host = canonical(hostname);
    if (!host) throw blocked(hostname, "it is not a host name or address");
    const name = host.replace(/\.$/, "");
    const trusted = this.allowsName(name);
    const permits = (address: string) => trusted || this.#permits(address);
    const refuse = (what: string) =>
      blocked(
        hostname,
        `${what} is not public; permit it with --allow ${what} or the allow option`,
      );

    if (ADDRESS.test(host)) {
      if (permits(host)) return [host];
      throw refuse(host);
    }
    if (LOCALHOST.test(name)) {
      // RFC 6761 §6.3: these names mean loopback, whatever a resolver says.
      const addresses = ["127.0.0.1", "::1"].filter(permits);
      if (addresses.length > 0) return addresses;
      throw refuse(name);
    }
    if (!lookup) {
      if (trusted || !LOCAL_NETWORK.test(name)) return [];
      throw refuse(name);
    }
    // One bad address refuses the name, because fetch chooses among them by itself.
    const addresses = await resolve(host, lookup);
    const refused = addresses.find((address) => !permits(address));
    if (refused) throw refuse(refused);
    return addresses;
  }

  #permits(address: string): boolean {
    const bits = toBits(address);
    const tunnelled = TUNNEL.exec(bits);
    const destination = tunnelled ? "v4" + tunnelled[1] : bits;
    return this.#blocks.some((block) => bits.startsWith(block)) ||
      !this.#nonPublic.some((block) => destination.startsWith(block));
  }
}

interface SystemDns {
  lookup(hostname: string, options: { all: true }): Promise<{ address: string }[]>;
}

/** The system's resolver, where the runtime has one. */
export function runtimeLookup(): Lookup | undefined {
  const { process } = globalThis as { process?: { getBuiltinModule?(id: string): unknown } };
  const dns = process?.getBuiltinModule?.("node:dns/promises") as SystemDns | undefined;
  return dns && (async (name) => (await dns.lookup(name, { all: true })).map((a) => a.address));
}

function blocked(hostname: string, reason: string): NetworkError {
  return new NetworkError("blocked", `Cannot reach ${printable(hostname)}: ${reason}`);
}

async function resolve(host: string, lookup: Lookup): Promise<string[]> {
  try {
    const addresses = (await lookup(host)).map((address) => canonical(address) ?? "");
    if (addresses.length > 0 && addresses.every((text) => ADDRESS.test(text))) return addresses;
    throw new Error("no usable address");
  } catch (cause) {
    const message = `Cannot resolve ${host}: ${printable(messageOf(cause))}`;
    throw new NetworkError("unreachable", message, { cause });
  }
}

/**
 * The one spelling of a host, or `undefined` if it is none. The URL parser reads decimal, octal,
 * hexadecimal and full-width forms just as fetch and the system's resolver would.
 */
function canonical(host: string): string | undefined {
  if (/[\s/\\?#@]/.test(host)) return;
  try {
    const { hostname } = new URL(`http://${/^[^[]*:/.test(host) ? `[${host}]` : host}:1`);
    if (hostname[0] !== "[") return /^([\w-]+(\.|$))+$/.test(hostname) ? hostname : undefined;
    const mapped = /^\[::ffff:(\w+):(\w+)]/.exec(hostname);
    return mapped
      ? canonical(`0x${mapped[1]}${mapped[2].padStart(4, "0")}`)
      : hostname.slice(1, -1);
  } catch {
    return;
  }
}

/** A canonical address as its family and binary digits, so that a block is a string prefix. */
function toBits(address: string): string {
  const binary = (parts: string[], radix: number, width: number) =>
    parts.map((part) => parseInt("0" + part, radix).toString(2).padStart(width, "0")).join("");
  if (!address.includes(":")) return "v4" + binary(address.split("."), 10, 8);
  const whole = address.replace("::", ":".repeat(10 - address.split(":").length));
  return "v6" + binary(whole.split(":"), 16, 16);
}

function parseBlock(entry: string): string {
  const [, text = "", length] = /^([^/]*)(?:\/(\d+))?$/.exec(entry) ?? [];
  const address = canonical(text);
  const width = text.includes(":") ? 128 : 32;
  const hostBits = width - Number(length ?? width);
  // Only plain dotted quads: "10.1/16" would otherwise mean 10.0.0.1/16.
  if (address && ADDRESS.test(address) && (width === 128 || address === text)) {
    const bits = toBits(address);
    if (hostBits >= 0 && hostBits <= bits.length - 2) return bits.slice(0, bits.length - hostBits);
  }
  throw new TypeError(`Cannot allow "${printable(entry)}": expected an address, CIDR or name`);
}
