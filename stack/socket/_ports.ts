import { NetworkError } from "../../internal/errors.ts";
import { Tally } from "../_tally.ts";

/** RFC 6335 §6. */
const FIRST_EPHEMERAL_PORT = 49_152;
const EPHEMERAL_PORTS = 16_384;

/** A random port for which `isFree` holds (RFC 6056 §3.3.1). */
export function pickPort(isFree: (port: number) => boolean): number {
  const [start] = crypto.getRandomValues(new Uint16Array(1));
  for (let step = 0; step < EPHEMERAL_PORTS; step++) {
    const port = FIRST_EPHEMERAL_PORT + (start + step) % EPHEMERAL_PORTS;
    if (isFree(port)) return port;
  }
  throw new NetworkError("limit", "No local port is free");
}

/** Something that listens. */
export interface Binding<Receiver> {
  receiver: Receiver;
  close(): void;
}

/** One protocol's listeners, by name and port. The name `""` is the stack's own address. */
export class PortTable<Receiver> {
  readonly #bindings = new Map<string, Binding<Receiver>>();
  readonly #hostnames = new Tally<string>();

  receiverAt(hostname: string, port: number): Receiver | undefined {
    return this.#bindings.get(`${hostname}:${port}`)?.receiver;
  }

  /** Whether anything listens under `hostname`, on any port. */
  serves(hostname: string): boolean {
    return this.#hostnames.count(hostname) > 0;
  }

  freePort(hostname: string): number {
    return pickPort((port) => !this.receiverAt(hostname, port));
  }

  /** Returns a function that frees the port, and that does nothing when called again. */
  bind(hostname: string, port: number, binding: Binding<Receiver>): () => void {
    const key = `${hostname}:${port}`;
    const releaseName = this.#hostnames.hold(hostname);
    this.#bindings.set(key, binding);
    return () => {
      if (this.#bindings.get(key) !== binding) return;
      this.#bindings.delete(key);
      releaseName();
    };
  }

  close(): void {
    for (const binding of this.#bindings.values()) binding.close();
  }
}
