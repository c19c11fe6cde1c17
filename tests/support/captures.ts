// Builds capture files field by field, in either byte order.
import { concat } from "../../internal/bytes.ts";

/** `fields` are bytes, or pairs of a size and a number. */
function struct(isLittleEndian, ...fields) {
  return concat(fields.map((field) => {
    if (field instanceof Uint8Array) return field;
    const [size, value] = field;
    const bytes = new Uint8Array(size).map((_, at) =>
      Number(BigInt(value) >> BigInt(8 * at) & 255n)
    );
    return isLittleEndian ? bytes : bytes.reverse();
  }));
}

const padded = (bytes) => concat([bytes, new Uint8Array(-bytes.length & 3)]);

export function pcapParts(isLittleEndian) {
  return {
    header: ({ magic = 0xa1b2c3d4, version = 2, linkType = 1 } = {}) =>
      struct(isLittleEndian, [4, magic], [2, version], [2, 4], [8, 0], [4, 65535], [4, linkType]),
    record: (data, { seconds = 0, ticks = 0, captured = data.length, length = captured } = {}) =>
      struct(isLittleEndian, [4, seconds], [4, ticks], [4, captured], [4, length], data),
  };
}

export function pcapngParts(isLittleEndian) {
  const fields = (...all) => struct(isLittleEndian, ...all);
  function block(type, ...all) {
    const body = padded(fields(...all));
    return fields([4, type], [4, body.length + 12], body, [4, body.length + 12]);
  }
  const timed = (data, { ticks = 0n, captured = data.length, length = captured }) =>
    fields([4, ticks >> 32n], [4, ticks], [4, captured], [4, length], padded(data));
  function option(code, value) {
    const bytes = fields(value);
    return padded(fields([2, code], [2, bytes.length], bytes));
  }
  return {
    fields,
    block,
    option,
    section: (version = 1) => block(0x0a0d0d0a, [4, 0x1a2b3c4d], [2, version], [2, 0], [8, -1]),
    interface: ({ linkType = 1, snapLength = 0, options = [] } = {}) =>
      block(1, [2, linkType], [2, 0], [4, snapLength], ...options),
    packet: (data, { id = 0, ...rest } = {}) =>
      block(6, [4, id], timed(data, rest), option(1, Uint8Array.of(104, 105))),
    obsoletePacket: (data, { id = 0, ...rest } = {}) =>
      block(2, [2, id], [2, 7], timed(data, rest)),
    simplePacket: (data, length = data.length) => block(3, [4, length], data),
  };
}

/** An Ethernet frame's payload under the header of each other link type. */
export function relink(frame, linkType) {
  const [address, type, rest] = [frame.subarray(6, 12), frame.subarray(12, 14), frame.subarray(14)];
  const pktap = struct(true, [4, 108], [4, 1], [4, 1], new Uint8Array(96), frame.subarray(0, 14));
  const headers = {
    0: struct(true, [4, 2]),
    12: struct(false),
    14: struct(false),
    101: struct(false),
    108: struct(false, [4, 2]),
    113: struct(false, [2, 0], [2, 1], [2, 6], address, [2, 0], type),
    228: struct(false),
    149: pktap,
    258: pktap,
    276: struct(false, type, [2, 0], [4, 1], [2, 1], [1, 0], [1, 6], address, [2, 0]),
  };
  return concat([headers[linkType], rest]);
}
