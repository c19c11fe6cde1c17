/** A MAC address that is locally administered and unicast (IEEE 802 §8.2). */
export function randomMac(): number {
  return 0x0200_0000_0000 + crypto.getRandomValues(new Uint32Array(1))[0];
}
