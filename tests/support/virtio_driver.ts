// A driver for v86's real virtio card that a test steers by hand, with no guest and no running CPU.

import { fileURLToPath } from "node:url";
import { V86 } from "v86";

export const MEMORY_SIZE = 16 << 20;
/** Bits of Virtio 1.2 §5.1.3. */
export const Feature = { HostChecksum: 1, GuestChecksum: 2, GuestTso4: 1 << 7, Merged: 1 << 15 };
export const [NEXT, WRITE] = [1, 2];
const [RECEIVE, TRANSMIT] = [0, 1];
/** The card's ports (§4.1.4.3). */
const Port = { Offer: 0xc804, Accept: 0xc80c, Status: 0xc814, Queue: 0xc816, Notify: 0xc902 };
const [DESCRIPTORS, AVAILABLE, USED] = [0xc820, 0xc828, 0xc830];

export async function createDriver() {
  const emulator = new V86({
    wasm_path: fileURLToPath(import.meta.resolve("v86/build/v86.wasm")),
    memory_size: MEMORY_SIZE,
    net_device: { type: "virtio" },
    autostart: false,
  });
  await new Promise((resolve) => emulator.add_listener("emulator-loaded", resolve));
  emulator.emulator_bus.send("emulator-started");
  return new Driver(emulator);
}

class Driver {
  #cpu;
  #queues;
  #nextAddress = 0x400000;

  constructor(emulator) {
    this.emulator = emulator;
    this.#cpu = emulator.v86.cpu;
  }

  /** Resets the card, and accepts those features on offer that are in `wanted`. Gives them. */
  start(wanted = -1) {
    const { io } = this.#cpu;
    io.port_write8(Port.Status, 0);
    const accepted = io.port_read32(Port.Offer) & wanted;
    io.port_write32(Port.Accept, accepted);
    this.#queues = [RECEIVE, TRANSMIT].map((index) => {
      const base = 0x200000 + index * 0x10000;
      const queue = { table: base, available: base + 0x4000, used: base + 0x8000 };
      this.#cpu.write_blob(new Uint8Array(0x10000), base);
      io.port_write16(Port.Queue, index);
      io.port_write32(DESCRIPTORS, queue.table);
      io.port_write32(AVAILABLE, queue.available);
      io.port_write32(USED, queue.used);
      return { ...queue, offered: 0, read: 0 };
    });
    io.port_write8(Port.Status, 15);
    return accepted;
  }

  /** Gives the card `count` buffers to receive into. `fields` replace the descriptor's own. */
  offer(count, length, fields) {
    for (let made = 0; made < count; made++) {
      this.#offer(RECEIVE, { length, flags: WRITE, ...fields });
    }
  }

  /** The contents of each buffer that the card has handed back since the last call. */
  collect() {
    const [cpu, queue] = [this.#cpu, this.#queues[RECEIVE]];
    const buffers = [];
    for (; queue.read < cpu.read16(queue.used + 2); queue.read++) {
      const entry = queue.used + 4 + 8 * (queue.read % 1024);
      const address = cpu.read32s(queue.table + 16 * cpu.read32s(entry));
      buffers.push(cpu.read_blob(address, cpu.read32s(entry + 4)).slice());
    }
    return buffers;
  }

  /** Sends `bytes`, which start with the header. */
  send(bytes) {
    this.#cpu.write_blob(bytes, this.#nextAddress);
    this.#offer(TRANSMIT, { length: bytes.length, flags: 0 });
    this.#cpu.io.port_write16(Port.Notify, TRANSMIT);
  }

  #offer(index, { length, flags, address = this.#nextAddress, high = 0, loops }) {
    const [cpu, queue] = [this.#cpu, this.#queues[index]];
    const id = queue.offered++ % 1024;
    const words = [address, high, length, loops ? flags | NEXT | id << 16 : flags];
    words.forEach((word, at) => cpu.write32(queue.table + 16 * id + 4 * at, word));
    cpu.write16(queue.available + 4 + 2 * id, id);
    cpu.write16(queue.available + 2, queue.offered);
    this.#nextAddress += Math.min(length >>> 0, 0x20000);
  }

  async [Symbol.asyncDispose]() {
    this.emulator.emulator_bus.send("emulator-stopped");
    await this.emulator.destroy();
  }
}
