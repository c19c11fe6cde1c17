// Holds the IPv6 codecs to tshark, on what two Linux kernels, dnsmasq and dhclient say to each other.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { PcapBuffer, readPcap } from "../../adapters/pcap/mod.ts";
import { decodeEthernet, encodeEthernet, EtherType, formatMacAddress } from "../../ethernet/mod.ts";
import * as ipv6 from "../../ipv6/mod.ts";
import { decodeTcp, encodeTcp } from "../../tcp/mod.ts";
import { decodeDhcpv6, decodeUdp, encodeDhcpv6, encodeUdp } from "../../udp/mod.ts";
import { createNetwork } from "../support/kernel_guest.ts";
import { DENO, run, tempDir } from "../support/process.ts";

const ROUTER = "2001:db8:7::1";
const text = ipv6.formatIpv6Address;
const ofList = (list, read) => ({ discovery }) => discovery?.options[list]?.flatMap(read);
const optionsOf = (type) => ({ packet }) =>
  packet.extensionHeaders.filter((header) => header.type === type).map(({ data }) =>
    data.length + 2
  );

/** Each of tshark's fields, and where the codecs put it. */
const FIELDS = {
  "ipv6.src": ({ packet, quote }) => [packet.source, quote?.source],
  "ipv6.dst": ({ packet, quote }) => [packet.destination, quote?.destination],
  "ipv6.hlim": ({ packet, quote }) => quote ? SKIP : packet.hopLimit,
  "ipv6.flow": ({ packet, quote }) => quote ? SKIP : packet.flowLabel,
  "ipv6.tclass": ({ packet, quote }) => quote ? SKIP : packet.trafficClass,
  "ipv6.hopopts.len_oct": optionsOf(ipv6.NextHeader.HopByHop),
  "ipv6.fraghdr.ident": ({ packet }) => packet.fragment?.id,
  "ipv6.fraghdr.offset": ({ packet }) => packet.fragment && packet.fragment.offset / 8,
  "ipv6.fraghdr.more": ({ packet }) => packet.fragment?.more,
  "ipv6.reassembled.length": ({ packet, whole }) => packet.fragment && whole?.payload.length,
  "icmpv6.type": ({ icmp }) => icmp?.type,
  "icmpv6.code": ({ icmp }) => icmp?.code,
  "icmpv6.echo.identifier": ({ icmp }) => icmp?.type >> 1 === 64 ? icmp.parameter >>> 16 : [],
  "icmpv6.nd.ns.target_address": ({ discovery }) => discovery?.type === 135 ? discovery.target : [],
  "icmpv6.nd.na.target_address": ({ discovery }) => discovery?.type === 136 ? discovery.target : [],
  "icmpv6.nd.na.flag.r": ({ discovery }) => discovery?.router,
  "icmpv6.nd.na.flag.s": ({ discovery }) => discovery?.solicited,
  "icmpv6.nd.na.flag.o": ({ discovery }) => discovery?.override,
  "icmpv6.nd.ra.cur_hop_limit": ({ discovery }) => discovery?.hopLimit,
  "icmpv6.nd.ra.flag.m": ({ discovery }) => discovery?.managed,
  "icmpv6.nd.ra.flag.o": ({ discovery }) => discovery?.otherConfiguration,
  "icmpv6.nd.ra.flag.prf": ({ discovery }) => discovery?.preference && discovery.preference & 3,
  "icmpv6.nd.ra.router_lifetime": ({ discovery }) => discovery?.lifetime,
  "icmpv6.opt.linkaddr": ({ discovery }) => {
    const mac = discovery?.options.sourceMac ?? discovery?.options.targetMac;
    return mac && formatMacAddress(mac);
  },
  "icmpv6.opt.mtu": ({ discovery }) => discovery?.options.mtu,
  "icmpv6.opt.prefix": (layers) =>
    ["prefixes", "routes"].flatMap((list) => ofList(list, ({ prefix }) => prefix)(layers)),
  "icmpv6.opt.prefix.flag.l": ofList("prefixes", ({ onLink }) => onLink),
  "icmpv6.opt.prefix.flag.a": ofList("prefixes", ({ autonomous }) => autonomous),
  "icmpv6.opt.prefix.valid_lifetime": ofList("prefixes", ({ validLifetime }) => validLifetime),
  "icmpv6.opt.rdnss": ofList("dnsServers", ({ addresses }) => addresses),
  "icmpv6.opt.rdnss.lifetime": ofList("dnsServers", ({ lifetime }) => lifetime),
  "icmpv6.opt.dnssl": ofList("searchLists", ({ domains }) => domains),
  "udp.dstport": ({ udp, quote }) => (udp ?? quote)?.destinationPort,
  "tcp.seq_raw": ({ tcp }) => tcp?.seq,
  "dhcpv6.msgtype": ({ dhcp }) => dhcp?.type,
  "dhcpv6.xid": ({ dhcp }) => dhcp?.xid,
  "dhcpv6.option.type": ({ dhcp }) => dhcp?.options.map(({ code }) => code),
};
/** For a field that tshark also reads from the packet that an error quotes. */
const SKIP = Symbol();

/** Decodes every layer of a packet. Encoding each again must give the same bytes and checksum. */
function dissect(bytes, reassembler) {
  const packet = ipv6.decodeIpv6(bytes);
  assert.deepEqual(ipv6.encodeIpv6(packet), bytes);
  const whole = reassembler.receive(packet, 0);
  const layers = { packet, whole };
  if (whole?.protocol === ipv6.NextHeader.Tcp) {
    layers.tcp = decodeTcp(whole.payload);
    assert.deepEqual(encodeTcp(layers.tcp, { addresses: whole }), whole.payload);
  } else if (whole?.protocol === ipv6.NextHeader.Udp) {
    const udp = layers.udp = decodeUdp(whole.payload);
    assert.deepEqual(encodeUdp(udp, { addresses: whole }), whole.payload);
    if (udp.sourcePort >> 1 === 546 >> 1) {
      assert.deepEqual(encodeDhcpv6(layers.dhcp = decodeDhcpv6(udp.payload)), udp.payload);
    }
  } else if (whole) {
    const icmp = layers.icmp = ipv6.decodeIcmpv6(whole.payload);
    assert.ok(ipv6.verifyIcmpv6Checksum(whole.payload, whole));
    assert.deepEqual(ipv6.encodeIcmpv6(icmp, whole), whole.payload);
    if (icmp.type < 128) layers.quote = ipv6.decodeIcmpv6Quote(icmp.payload);
    if (icmp.type >= 133 && icmp.type <= 137) {
      layers.discovery = ipv6.decodeDiscovery(whole.payload);
    }
  }
  return layers;
}

/** What tshark reads of `fields` in each packet. Numbers and flags are in decimal. */
async function tshark(path, fields) {
  const flags = fields.flatMap((field) => ["-e", field]);
  const output = await run(["tshark", "-n", "-r", path, "-T", "fields", ...flags]);
  const plain = output.replace(/0x[\da-f]+/g, Number).replaceAll("True", 1).replaceAll("False", 0);
  return plain.split("\n").slice(0, -1).map((row) => row.split("\t"));
}

/** Compares every field of every packet, and gives the fields that no packet had. */
async function compare(path) {
  const names = Object.keys(FIELDS);
  const rows = await tshark(path, names);
  const unseen = new Set(names);
  const reassembler = new ipv6.Ipv6Reassembler();
  const show = (value) =>
    typeof value === "bigint" ? text(value) : typeof value === "boolean" ? Number(value) : value;
  for await (const { data } of readPcap(new Uint8Array(readFileSync(path)))) {
    const layers = dissect(decodeEthernet(data).payload, reassembler);
    rows.shift().forEach((theirs, column) => {
      const name = names[column];
      const ours = FIELDS[name](layers);
      if (ours === SKIP) return;
      const values = [ours].flat().filter((value) => value !== undefined);
      assert.equal(values.map(show).join(), theirs, name);
      if (theirs) unseen.delete(name);
    });
  }
  assert.equal(rows.length, 0);
  return [...unseen];
}

Deno.test("the codecs read the kernel's IPv6 as tshark does, and write it back alike", async () => {
  await using network = await createNetwork();
  const { dir, world, guest, file } = network;
  await world.sh(`ip link add eth0 type veth peer name eth0 netns ${guest.pid}
    sysctl -q net.ipv6.conf.all.forwarding=1 net.ipv6.conf.eth0.accept_dad=0
    ip link set eth0 up; ip addr add ${ROUTER}/64 dev eth0; ethtool -K eth0 tx off`);
  const capture = world.start(
    ["tshark", "-nlPi", "eth0", "-f", "ip6", "-w", `${dir}/traffic.pcapng`],
  );
  await capture.expect(/Capture started/);
  await world.start([
    ...["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--leasefile-ro"],
    ...["--dhcp-range=2001:db8:7::,ra-stateless", "--ra-param=eth0,high,4,1234"],
    `--dhcp-option=option6:dns-server,[${ROUTER}],[2001:db8::53]`,
    "--dhcp-option=option6:domain-search,one.test,two.example.test",
  ]).expect(/router advertisement/);
  const sendUdp = `const socket = (await import("node:dgram")).createSocket("udp6");
    socket.send("hi", 9, "${ROUTER}", () => socket.close())`;
  await guest.sh(`ethtool -K eth0 tx off; ip link set eth0 up
    until ip -6 addr show eth0 scope global -tentative | grep -q inet6; do sleep 0.1; done
    busybox ping -c1 -s4000 ${ROUTER}
    dhclient -6 -S -d -1 -cf /dev/null -sf /bin/true -lf ${dir}/leases --no-pid eth0
    echo hi | busybox nc ${ROUTER} 53
    ${DENO.join(" ")} ${file("udp.js", sendUdp)}`);
  await capture.expect(/Port unreachable/);
  await capture.stop("SIGINT");
  assert.deepEqual(await compare(`${dir}/traffic.pcapng`), []);
});

Deno.test("tshark reads the advertisement's options that dnsmasq does not send", async () => {
  using dir = tempDir();
  const addresses = { source: ipv6.parseIpv6Address("fe80::1"), destination: ipv6.ALL_NODES };
  const prefix = ipv6.parseIpv6Address("64:ff9b:1:2:3:4::");
  const options = {
    routes: [{ prefix, length: 96, preference: -1, lifetime: 77 }],
    nat64Prefixes: [{ prefix, length: 96, lifetime: 1793 }],
    searchLists: [{ domains: ["a.test", "b.test"], lifetime: 9 }],
  };
  const message = ipv6.encodeDiscovery({ type: 134, lifetime: 5, options }, addresses);
  const payload = ipv6.encodeIpv6({ ...addresses, protocol: 58, payload: message });
  const capture = new PcapBuffer();
  capture.write(encodeEthernet({ source: 2, destination: 4, etherType: EtherType.Ipv6, payload }));
  const path = `${dir.path}/made.pcap`;
  Deno.writeFileSync(path, capture.bytes());
  await compare(path);
  const expected = {
    "icmpv6.checksum.status": "1",
    "icmpv6.opt.route_info.flag.route_preference": "3",
    "icmpv6.opt.route_lifetime": "77",
    "icmpv6.opt.pref64.prefix": "64:ff9b:1:2:3:4::",
    "icmpv6.opt.pref64.scaled_lifetime": String(1800 / 8),
    "icmpv6.opt.pref64.plc": "0",
  };
  assert.deepEqual(await tshark(path, Object.keys(expected)), [Object.values(expected)]);
});
