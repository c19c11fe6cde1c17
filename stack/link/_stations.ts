import type { Context } from "../_context.ts";
import { deleteIfSame, firstOf } from "../_tables.ts";

/** Remembers on which port each MAC address was last seen. */
export class StationTable<Port> {
  readonly #context: Context;
  readonly #ports = new Map<number, Port>();
  /** Each port's stations, least recently seen first, so that it can only push out its own. */
  readonly #stations = new Map<Port, Set<number>>();

  constructor(context: Context) {
    this.#context = context;
  }

  portOf(mac: number): Port | undefined {
    return this.#ports.get(mac);
  }

  learn(port: Port, mac: number): void {
    const { limits, monitor } = this.#context;
    const stations = this.#stations.get(port) ?? new Set();
    const isOnlyStation = stations.size === 1 && this.#ports.get(mac) === port;
    if (isOnlyStation) return;
    this.#stations.set(port, stations);
    this.#ports.set(mac, port);
    stations.delete(mac);
    stations.add(mac);
    if (stations.size <= limits.maxArpEntries) return;
    const stalest = firstOf(stations)!;
    stations.delete(stalest);
    deleteIfSame(this.#ports, stalest, port);
    monitor.reportLimit("maxArpEntries");
  }

  forget(port: Port): void {
    for (const mac of this.#stations.get(port) ?? []) deleteIfSame(this.#ports, mac, port);
    this.#stations.delete(port);
  }
}
