import type { IpAddress } from "../internal/checksum.ts";

/** The four numbers that tell one connection from another. */
export interface TcpTuple<Address extends IpAddress = number> {
  /** This end's address. */
  localAddress: Address;
  /** This end's port. */
  localPort: number;
  /** The peer's address. */
  remoteAddress: Address;
  /** The peer's port. */
  remotePort: number;
}

/**
 * Returns a source of initial sequence numbers with a secret of its own. They are a 4 µs clock plus
 * a keyed hash of the tuple, so they rise for one tuple and say nothing of another (RFC 6528 §3).
 */
export function createInitialSequence(): (tuple: TcpTuple<IpAddress>, now: number) => number {
  const [key0, key1] = crypto.getRandomValues(new Int32Array(2));
  return ({ localAddress, localPort, remoteAddress, remotePort }, now) => {
    const hash = halfSipHash(key0, key1, [
      ...wordsOf(localAddress),
      ...wordsOf(remoteAddress),
      localPort << 16 | remotePort,
    ]);
    return (hash + now * 250) >>> 0;
  };
}

function wordsOf(address: IpAddress): number[] {
  if (typeof address !== "bigint") return [address];
  return [96n, 64n, 32n, 0n].map((shift) => Number(address >> shift & 0xffff_ffffn));
}

/** HalfSipHash-2-4, since Web Crypto has no synchronous hash. */
function halfSipHash(key0: number, key1: number, words: number[]): number {
  let v0 = key0, v1 = key1, v2 = key0 ^ 0x6c796765, v3 = key1 ^ 0x74656462;
  const rotate = (value: number, bits: number) => value << bits | value >>> 32 - bits;
  const mix = (rounds: number) => {
    while (rounds--) {
      v1 = rotate(v1, 5) ^ (v0 = v0 + v1 | 0);
      v3 = rotate(v3, 8) ^ (v2 = v2 + v3 | 0);
      v3 = rotate(v3, 7) ^ (v0 = rotate(v0, 16) + v3 | 0);
      v1 = rotate(v1, 13) ^ (v2 = v2 + v1 | 0);
      v2 = rotate(v2, 16);
    }
  };
  for (const word of [...words, words.length * 4 << 24]) {
    v3 ^= word;
    mix(2);
    v0 ^= word;
  }
  v2 ^= 0xff;
  mix(4);
  return v1 ^ v3;
}
