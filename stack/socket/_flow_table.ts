import type { IpAddress, TcpTuple } from "../../tcp/mod.ts";
import type { Path } from "./_link_context.ts";

/** Finds flows by their addresses and ports, without building a key for each packet. */
export class FlowTable<Flow extends { readonly path: Path }> {
  size = 0;
  readonly #buckets = new Map<number, Flow[]>();
  /** Keeps a guest from choosing tuples that share a bucket. */
  readonly #secret = crypto.getRandomValues(new Int32Array(1))[0];
  /** The remainder by this secret depends on every bit of an IPv6 address. */
  readonly #modulus = BigInt(this.#secret >>> 2 | 0x2000_0001);

  get(tuple: TcpTuple<IpAddress>): Flow | undefined {
    return this.#buckets.get(this.#hash(tuple))?.find(({ path }) =>
      path.remotePort === tuple.remotePort && path.localPort === tuple.localPort &&
      path.remoteAddress === tuple.remoteAddress && path.localAddress === tuple.localAddress
    );
  }

  add(flow: Flow): void {
    const hash = this.#hash(flow.path);
    this.#buckets.set(hash, this.#buckets.get(hash)?.concat(flow) ?? [flow]);
    this.size++;
  }

  delete(flow: Flow): void {
    const hash = this.#hash(flow.path);
    const bucket = this.#buckets.get(hash);
    if (!bucket?.includes(flow)) return;
    if (bucket.length === 1) this.#buckets.delete(hash);
    else bucket.splice(bucket.indexOf(flow), 1);
    this.size--;
  }

  values(): Flow[] {
    return [...this.#buckets.values()].flat();
  }

  #hash({ localAddress, localPort, remoteAddress, remotePort }: TcpTuple<IpAddress>): number {
    const addresses = mix(
      mix(this.#secret, this.#wordOf(localAddress)),
      this.#wordOf(remoteAddress),
    );
    const ports = localPort << 16 | remotePort;
    return mix(addresses, ports) >> 1; // 31 bits, which engines keep unboxed
  }

  #wordOf(address: IpAddress): number {
    return typeof address === "bigint" ? Number(address % this.#modulus) : address;
  }
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ product >>> 15;
}
