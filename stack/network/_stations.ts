import { LruTable } from "../../internal/lru_table.ts";
import type { Context } from "../_context.ts";

/** Remembers on which port each MAC address was last seen. */
export class StationTable<Port> {
  readonly #context: Context;
  readonly #ports = new Map<number, Port>();
  /** Each port has a table of its own, so that it can only push out its own stations. */
  readonly #stations = new Map<Port, LruTable<number, Port>>();

  constructor(context: Context) {
    this.#context = context;
  }

  portOf(mac: number): Port | undefined {
    return this.#ports.get(mac);
  }

  learn(port: Port, mac: number): void {
    const stations = this.#stations.get(port) ?? this.#open(port);
    // This runs for every frame, and most ports have one station.
    if (stations.size === 1 && this.#ports.get(mac) === port) return;
    this.#ports.set(mac, port);
    stations.put(mac, port);
  }

  forget(port: Port): void {
    for (const mac of this.#stations.get(port)?.keys() ?? []) this.#unlearn(mac, port);
    this.#stations.delete(port);
  }

  /** The station may since have moved to another port. */
  #unlearn(mac: number, port: Port): void {
    if (this.#ports.get(mac) === port) this.#ports.delete(mac);
  }

  #open(port: Port): LruTable<number, Port> {
    const { limits, monitor } = this.#context;
    const stations = new LruTable<number, Port>({
      capacity: limits.maxArpEntries,
      onEvict: (_, mac) => this.#unlearn(mac, port),
      onLimit: () => monitor.reportLimit("maxArpEntries"),
    });
    this.#stations.set(port, stations);
    return stations;
  }
}
