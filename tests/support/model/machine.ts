// An emulated machine of the model: a host behind a card that can pause, restart and go away.
import { formatMacAddress } from "../../../ethernet/mod.ts";
import { createHost } from "../../../mod.ts";
import { LinkClock } from "../../../stack/link/_link_clock.ts";
import { RawGuest } from "../raw_guest.ts";

export class Machine {
  /** The running system, if there is one. */
  host;
  /** Puts hand-made frames on the same link. */
  forger;
  #toGateway;
  #toHost;
  #isPaused = false;

  constructor(world, name, mac) {
    Object.assign(this, { world, name, mac, clock: new LinkClock(world.clock) });
  }

  plugIn() {
    this.world.gateway.attach({
      open: (listener) => this.#toGateway = listener,
      send: (frame) => !this.#isPaused && (this.#toHost?.receive(frame), true),
      close() {},
    });
    this.forger = new RawGuest(this.clock, 0);
    this.forger.listener = this.#toGateway;
  }

  /** As when the emulator's process dies. */
  unplug() {
    this.powerOff();
    this.#toGateway.closed();
  }

  async boot() {
    const tcp = { maxReceiveBufferSize: this.world.dice.pick([4096, 65_535]) };
    const host = this.host = createHost({
      clock: this.clock,
      mac: formatMacAddress(this.mac),
      tcp,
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
    return await host.requestLease();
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
