// An emulated machine of the model: a host behind a card that can pause, restart and go away.
import { formatMacAddress } from "../../../ethernet/mod.ts";
import { createHost, ipv6Support } from "../../../mod.ts";
import { LinkClock } from "../../../stack/link/_link_clock.ts";
import { ip } from "../raw_guest.ts";
import { RawIpv6Guest } from "../raw_ipv6_guest.ts";

export class Machine {
  /** The running system, if there is one. */
  host;
  /** Puts hand-made frames on the same link. */
  forger;
  /** Those that it has taken, of the families that it has. */
  address;
  ipv6Address;
  isPluggedIn = false;
  #toGateway;
  #toHost;
  #isPaused = false;

  constructor(world, name, mac) {
    Object.assign(this, { world, name, mac, clock: new LinkClock(world.clock) });
    this.families = world.hasIpv6 ? world.dice.pick([[4], [6], [4, 6]]) : [4];
  }

  /** The `n`th server outside, by either family. IPv6 alone reaches IPv4 through NAT64. */
  server(n) {
    const usesIpv6 = this.families.includes(6) && this.world.dice.chance(0.5);
    return usesIpv6 ? `2001:db8::${n}` : `203.0.113.${n}`;
  }

  plugIn() {
    this.isPluggedIn = true;
    this.world.gateway.attach({
      open: (listener) => this.#toGateway = listener,
      send: (frame) => !this.#isPaused && (this.#toHost?.receive(frame), true),
      close() {},
    });
    this.forger = new RawIpv6Guest(this.clock, 0);
    this.forger.listener = this.#toGateway;
  }

  /** As when the emulator's process dies. */
  unplug() {
    this.powerOff();
    this.isPluggedIn = false;
    this.#toGateway.closed();
  }

  async boot() {
    const tcp = { maxReceiveBufferSize: this.world.dice.pick([4096, 65_535]) };
    const host = this.host = createHost({
      clock: this.clock,
      mac: formatMacAddress(this.mac),
      tcp,
      ipv6: this.families.includes(6) ? ipv6Support() : undefined,
    });
    host.on("error", this.world.fail);
    host.attach({
      open: (listener) => this.#toHost = listener,
      send: (frame) => {
        if (this.#isPaused) return false;
        if (this.host === host) this.#toGateway.receive(frame);
        return true;
      },
      close() {},
    });
    if (this.families.includes(4)) this.address = ip(await host.requestLease());
    if (!this.families.includes(6)) return;
    const ipv6Address = await host.requestIpv6Address();
    // To use an address is to claim it. A lease that is never used gives way to the link's floods.
    const { gateway } = this.world;
    await host.probe({ hostname: gateway.ipv6Address, port: 1 });
    if (this.address) await host.probe({ hostname: gateway.address, port: 1 });
    this.ipv6Address = ipv6Address;
  }

  /** The gateway hears nothing of it. */
  powerOff() {
    const { host } = this;
    this.host = this.#toHost = undefined;
    host?.close();
  }

  /** Stops the machine and its clock. Some links say so, and some only refuse frames. */
  async pause(durationMs, saysSo) {
    this.#isPaused = true;
    this.clock.stop(0);
    if (saysSo) this.#toGateway.paused();
    await this.world.sleep(durationMs);
    this.#isPaused = false;
    this.clock.start();
    this.#toGateway.ready();
    this.#toHost?.ready();
  }
}
