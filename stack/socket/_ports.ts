import { Tally } from "../_tables.ts";
import { pickPort } from "./_flow_table.ts";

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
