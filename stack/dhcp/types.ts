import type { DhcpMessage } from "../../udp/mod.ts";

/** The file to boot, for each kind of firmware. A kind that is left out gets no file. */
export interface BootFiles {
  /** For a PC's BIOS, and for clients that name no architecture. */
  bios?: string;
  /** For UEFI, on any processor. */
  uefi?: string;
  /** For UEFI's HTTP boot, which needs a URL; `uefi` by default. */
  http?: string;
  /** For iPXE, which would otherwise load itself again; by default its firmware's file. */
  ipxe?: string;
  /** For one architecture, by its number in option 93, such as 11 for UEFI on 64-bit ARM. */
  [architecture: number]: string | undefined;
}

/** The argument of {@linkcode dhcpSettings}. */
export interface DhcpSettingsInit {
  /** The guests' domain. */
  domain?: string;
  /** The domains under which guests try a short name. */
  searchList?: readonly string[];
  /** Addresses in the gateway's subnet, each kept for one MAC address: `{ [mac]: address }`. */
  fixedLeases?: Readonly<Record<string, string>>;
  /** What to boot: a name on the TFTP server or a URL, of at most 127 bytes. */
  bootFile?: string | BootFiles;
  /** The TFTP server's address; the gateway's by default. */
  bootServer?: string;
}

/** What a gateway's DHCP server adds to its usual answers. {@linkcode dhcpSettings} makes one. */
export interface DhcpSettings {
  /** IPv4 addresses by MAC address, as numbers. */
  readonly fixedLeases: ReadonlyMap<number, number>;
  /** Adds to the `reply` to `request`. */
  amend(reply: DhcpMessage, request: DhcpMessage): void;
}

/** What a DHCP server gave a host. */
export interface Lease {
  /** The host's IPv4 address. */
  readonly address: string;
  /** The netmask of `address`. */
  readonly netmask: string;
  /** Where packets for other subnets go. */
  readonly router?: string;
  /** Who resolves names. */
  readonly dnsServer?: string;
  /** The largest IP packet that the link carries. */
  readonly mtu?: number;
  /** The domains under which to try a short name: the search list, or else the domain. */
  readonly searchList: readonly string[];
}
