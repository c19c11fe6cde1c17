import { deepEqual, equal, throws } from "node:assert/strict";
import { assertCodec, assertMalformed, filler, hex, patched } from "../tests/support/codecs.ts";
import { decodeDhcp as decode, encodeDhcp as encode } from "./mod.ts";
import { encodeDhcpUint32, getDhcpMessageType, getDhcpUint32 } from "./mod.ts";

const wire = new Uint8Array(548);
wire.set(hex("02 01 06 03 fedcba98 0009 8000 00000001 c0a85664 00000003 00000004 f25400010203"));
wire.set(hex("6162"), 44);
wire.set(hex("63"), 108);
wire.set(hex("63825363 350105 e000 0304c0a85601 ff"), 236);
const message = {
  operation: 2,
  hardwareType: 1,
  hops: 3,
  xid: 0xfedc_ba98,
  seconds: 9,
  broadcast: true,
  clientAddress: 1,
  yourAddress: 0xc0a8_5664,
  serverAddress: 3,
  relayAddress: 4,
  clientMac: 0xf254_0001_0203,
  serverName: hex("6162"),
  bootFile: hex("63"),
  options: new Map([[224, hex("")], [3, hex("c0a85601")], [53, hex("05")]]),
};

Deno.test("a message round-trips, with its type first and padded to 548 bytes", () => {
  assertCodec({ decode, encode }, wire, message);
});

Deno.test("BOOTP needs no cookie and no vendor area", () => {
  for (const bootp of [wire.subarray(0, 236), patched(wire, 236, 0)]) {
    deepEqual(decode(bootp), { ...message, options: new Map() });
  }
});

Deno.test("padding is skipped, and the end mark may be missing", () => {
  const bytes = patched(wire, 240, ...hex("0000 350101")).subarray(0, 245);
  deepEqual(decode(bytes).options, new Map([[53, hex("01")]]));
});

Deno.test("a long option is split and joined", () => {
  const options = new Map([[43, filler(600)]]);
  const bytes = encode({ ...message, options });
  deepEqual([bytes[241], bytes[498], bytes[755]], [255, 255, 90]);
  deepEqual(decode(bytes).options, options);
});

Deno.test("overloaded name fields are read as options, the file first", () => {
  const bytes = patched(wire, 240, ...hex("340103 0c0161 ff"));
  bytes.set(hex("0c0162 ff"), 108);
  bytes.set(hex("0c0163 ff"), 44);
  const { options, serverName, bootFile } = decode(bytes);
  deepEqual(options, new Map([[12, hex("616263")]]));
  equal(serverName.length + bootFile.length, 0);
});

Deno.test("a cut message is a DecodeError, and an impossible one a RangeError", () => {
  assertMalformed(decode, wire.subarray(0, 235), "DHCP", "length", 235);
  assertMalformed(decode, wire.subarray(0, 249), "DHCP", "option 3 length", 4);
  throws(() => encode({ ...message, serverName: filler(65) }), RangeError);
  throws(() => encode({ ...message, options: new Map([[255, hex("")]]) }), RangeError);
});

Deno.test("a field of the wrong type or range is refused by name", () => {
  for (const field of Object.keys(message)) {
    for (const value of ["text", -1, 2 ** 48]) {
      throws(() => encode({ ...message, [field]: value }), new RegExp(field));
    }
  }
  throws(() => encode({ ...message, options: new Map([[12, "name"]]) }), /12 in DHCP options/);
  throws(() => encodeDhcpUint32("10.0.0.1"), /value must be a number/);
});

Deno.test("the helpers read and write an option's number", () => {
  deepEqual(encodeDhcpUint32(0xc0a8_5601), hex("c0a85601"));
  const numbers = [3, 53, 6].map((code) => getDhcpUint32(message, code));
  deepEqual(numbers, [0xc0a8_5601, undefined, undefined]);
  deepEqual([message, { options: new Map() }].map(getDhcpMessageType), [5, undefined]);
});
