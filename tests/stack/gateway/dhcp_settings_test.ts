import assert from "node:assert/strict";
import { createGateway, dhcpSettings } from "../../../mod.ts";
import { bytes, networkTest, text } from "../../support/network.ts";
import { ip, OUTSIDE, ROUTER } from "../../support/raw_guest.ts";

const settingsTest = (name, init, body) =>
  networkTest(name, { dhcp: dhcpSettings(init) }, (net) => body(net.rawGuest()));
const architecture = (code) => ({ 93: Uint8Array.of(0, code) });

settingsTest("the domain and the search list are sent, compressed as in RFC 3397 §3", {
  domain: "Lab.Test.",
  searchList: ["eng.apple.com", "marketing.apple.com"],
}, async (guest) => {
  const expected = [...bytes("\x03eng\x05apple\x03com\0\x09marketing"), 0xc0, 4];
  for (const [type, fields] of [[1], [8, { clientAddress: guest.address }]]) {
    const { options, bootFile } = await guest.dhcp(type, fields);
    assert.deepEqual([text(options.get(15)), [...options.get(119)]], ["lab.test", expected]);
    assert.deepEqual([bootFile.length, options.has(66)], [0, false]);
  }
  assert.deepEqual([...(await guest.dhcp(3, { requested: OUTSIDE })).options.keys()], [53, 54]);
});

settingsTest("a boot file goes in the header and the options, for BOOTP too", {
  bootFile: "pxelinux.0",
}, async (guest) => {
  for (const [type, more] of [[1], [1, architecture(7)], [undefined]]) {
    const { serverAddress, bootFile, options } = await guest.dhcp(type, { more });
    assert.deepEqual([serverAddress, options.has(60)], [ROUTER, false]);
    const texts = [bootFile, options.get(67), options.get(66)].map(text);
    assert.deepEqual(texts, ["pxelinux.0", "pxelinux.0", "192.168.86.1"]);
  }
});

settingsTest("each firmware gets its own file", {
  bootFile: { bios: "b", uefi: "u", 11: "arm", ipxe: "script", http: "http://boot.test/u.efi" },
  bootServer: "192.168.86.9",
}, async (guest) => {
  const cases = [
    [{}, "b"],
    [architecture(0), "b"],
    [architecture(7), "u"],
    [architecture(11), "arm"],
    [{ ...architecture(7), 77: bytes("iPXE") }, "script"],
    [{ ...architecture(16), 60: bytes("HTTPClient:Arch:00016") }, "http://boot.test/u.efi"],
  ];
  for (const [more, file] of cases) {
    const { bootFile, serverAddress, options } = await guest.dhcp(1, { more });
    assert.deepEqual([text(bootFile), serverAddress], [file, ip("192.168.86.9")]);
    assert.equal(text(options.get(60)), file.startsWith("http") ? "HTTPClient" : "");
  }
});

settingsTest("a reply is no larger than the client takes", {
  bootFile: "f".repeat(127),
  searchList: ["a", "b", "c"].map((letter) => letter.repeat(60)),
}, async (guest) => {
  const plain = await guest.dhcp(1);
  assert.deepEqual([plain.ipv4.payload.length + 20, plain.options.has(119)], [576, false]);
  assert.ok((await guest.dhcp(1, { more: { 57: Uint8Array.of(5, 220) } })).options.has(119));
});

Deno.test("a mistake in the DHCP settings is refused by name", () => {
  const mac = "02:00:00:00:00:01";
  const mistakes = {
    domain: [7, "", "a b"],
    searchList: ["a.test", [7], [..."abcde"].map((letter) => letter.repeat(60))],
    fixedLeases: [
      ...[[], new Map(), { mac: "192.168.86.9" }, { [mac]: 9 }, { [mac]: "10.0.0.9" }],
      { [mac]: "192.168.86.1" },
      { [mac]: "192.168.86.9", "02:00:00:00:00:02": "192.168.86.9" },
      { [mac]: "192.168.86.9", "2:0:0:0:0:1": "192.168.86.8" },
    ],
    bootFile: [7, "", "f".repeat(128), "a\0b", { efi: "f" }, { bios: 7 }],
    bootServer: ["boot.test", 7],
  };
  for (const [field, values] of Object.entries(mistakes)) {
    for (const value of values) {
      const create = () => createGateway({ dhcp: dhcpSettings({ [field]: value }) });
      assert.throws(create, { name: /^(Type|Range)Error$/, message: new RegExp(field) });
    }
  }
});

settingsTest("in a full reply, what was asked for comes before what was not", {
  searchList: [..."abcdef"].map((letter) => `${letter}-team.region-${letter}.example`),
  bootFile: `http://boot.example/${"images/".repeat(9)}start.ipxe`,
}, async (guest) => {
  const sent = async (...asked) => {
    const more = { 55: Uint8Array.from(asked), 61: new Uint8Array(40).fill(255) };
    const { options, udp } = await guest.dhcp(1, { more });
    assert.equal(udp.payload.length, 548);
    return [53, 54, 51, 61, 1, 3, 67, 119].filter((code) => options.has(code));
  };
  assert.deepEqual(await sent(6, 119), [53, 54, 51, 61, 1, 3, 119]);
  assert.deepEqual(await sent(6, 67, 66, 60, 28, 42, 119), [53, 54, 51, 61, 1, 3, 67]);
});

settingsTest("a firmware with no file of its own gets the general one", {
  bootFile: { bios: "b", ipxe: undefined },
}, async (guest) => {
  for (const more of [{ 77: bytes("iPXE") }, { 93: Uint8Array.of(7) }]) {
    assert.equal(text((await guest.dhcp(1, { more })).bootFile), "b");
  }
});
