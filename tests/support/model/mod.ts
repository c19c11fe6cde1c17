// A seeded model of a whole gateway under small limits. Machines of either family or both take
// addresses, look up, connect, flood, pause, restart and vanish. Each must always be served, and
// nothing may be left at the end.
import assert from "node:assert/strict";
import { createGateway, ipv6Support } from "../../../mod.ts";
import { FakeClock, seededRandom } from "../../../stack/testing/mod.ts";
import { HOUR_MS } from "../network.ts";
import { flood } from "./floods.ts";
import { answerCalls, finishEcho, JOBS, openEcho, openUdp, stallUploads, upload } from "./jobs.ts";
import { Machine } from "./machine.ts";
import { MAX_STALL_MS, Outside, Port } from "./outside.ts";

/** How long anything may take, by the clock of the machine that waits for it. */
const PATIENCE_MS = 20_000;
const LIMITS = {
  maxConnections: 20,
  maxHalfOpenConnections: 6,
  maxBacklog: 4,
  maxUdpFlows: 8,
  maxArpEntries: 6,
  maxLeases: 4,
  maxNames: 64,
  maxDnsQueries: 6,
  maxFragmentedPackets: 8,
  maxLinkQueueSize: 16_384,
};

function createDice(seed) {
  const random = seededRandom(seed);
  const int = (min, max) => min + Math.floor(random() * (max - min + 1));
  return { int, chance: (odds) => random() < odds, pick: (list) => list[int(0, list.length - 1)] };
}

class World {
  clock = new FakeClock();
  /** Checks that must hold once everything has drained. */
  atTheEnd = [];
  #names = 0;

  constructor(dice, count) {
    const { clock } = this;
    const isolate = dice.chance(0.5);
    const outside = new Outside(clock, dice);
    Object.assign(this, { dice, count, isolate, outside });
    this.failure = new Promise((_, reject) => this.fail = reject);
    this.isPoolSmall = dice.chance(0.5);
    // Emulators give every machine the same MAC address unless told otherwise.
    this.areTwins = isolate && dice.chance(0.25);
    this.hasIpv6 = dice.chance(0.6);
    /** The life of one more machine, which takes all the memory that it can get. */
    this.greedyLife = dice.chance(0.3) ? dice.pick([hog, staller]) : undefined;
    this.hasStaller = this.greedyLife === staller;
    this.gateway = createGateway({
      clock,
      isolate,
      ipv6: this.hasIpv6 ? ipv6Support() : undefined,
      upstream: outside,
      resolver: dice.chance(0.7) ? outside.resolver : undefined,
      firstLease: this.isPoolSmall ? "192.168.86.247" : undefined,
      limits: { ...LIMITS, maxMemorySize: this.greedyLife ? 4 << 20 : 1 << 20 },
    });
    this.gateway.on("error", (error) => /from the resolver/.test(error) || this.fail(error));
    this.machines = Array.from({ length: dice.int(2, 3) }, (_, index) => (
      new Machine(this, `machine ${index}`, 0x0200_0000_0001 + (this.areTwins ? 0 : index))
    ));
    // Twins form the same IPv6 address, and only the first can be called at it.
    for (const machine of this.machines) machine.mayLoseIpv6Address = this.areTwins;
  }

  newName() {
    return `n${this.#names++}.test`;
  }

  sleep(durationMs) {
    return new Promise((resolve) => this.clock.schedule(durationMs, resolve));
  }
}

/** Runs a machine's `task`, which must succeed in time. */
async function served(machine, what, task) {
  const blame = (cause) => new Error(`${machine.name}, ${what}: ${cause?.message}`, { cause });
  machine.world.count(what);
  // While memory is tight, an upload is not buffered but waits for its server.
  const patienceMs = PATIENCE_MS + (task === upload ? MAX_STALL_MS : 0);
  const cancel = machine.clock.schedule(patienceMs, () => {
    machine.world.fail(blame(new Error("no service in time")));
  });
  try {
    return await task(machine);
  } catch (cause) {
    throw blame(cause);
  } finally {
    cancel();
  }
}

async function start(machine) {
  const { world, address: before } = machine;
  await served(machine, `boot with IPv${machine.families.join(" and ")}`, () => machine.boot());
  // Twins cannot be told apart, and a LAN's full pool may lend the address of one who is away.
  const mayMove = world.areTwins || (world.isPoolSmall && !world.isolate);
  if (before && !mayMove) assert.equal(machine.address, before, `${machine.name} lost its address`);
  for (const other of machine.address ? world.machines : []) {
    const isShared = other !== machine && other.host?.address === machine.host.address;
    assert.ok(!isShared, `${machine.name} was given the address of ${other.name}`);
  }
  answerCalls(machine);
  machine.standing = await served(machine, "standing connection", openEcho);
}

function work(machine) {
  const { dice } = machine.world;
  const names = Array.from({ length: dice.int(1, 2) }, () => dice.pick(Object.keys(JOBS)));
  return Promise.all(names.map((name) => served(machine, name, JOBS[name])));
}

/** A conversation by UDP must keep its flow through `disturbance`. */
async function converse(machine, disturbance) {
  const exchange = openUdp(machine);
  const server = machine.server(3);
  const next = () => served(machine, "conversation", () => exchange(server));
  await next();
  const before = await next();
  await disturbance();
  assert.deepEqual(await next(), before, `${machine.name} lost a live UDP flow`);
}

const EPISODES = {
  work,
  async flood(machine) {
    await converse(machine, () => flood(machine));
    await work(machine);
  },
  async "pause at work"(machine) {
    const { world, world: { dice } } = machine;
    const pause = () => machine.pause(dice.pick([50, 5000, HOUR_MS]), dice.chance(0.5));
    await Promise.all([work(machine), world.sleep(dice.int(0, 60)).then(pause)]);
  },
  "pause when idle": (machine) => converse(machine, () => machine.pause(HOUR_MS, true)),
  async "pause after a flood"(machine) {
    const pausing = machine.pause(1000, true);
    flood(machine);
    await pausing;
    await work(machine);
  },
  async restart(machine) {
    await served(machine, "last upload", upload);
    machine.powerOff();
    await start(machine);
  },
  async reconnect(machine) {
    const { world } = machine;
    await served(machine, "last upload", upload);
    // An IPv6 address has no lease. It falls to any other link that has claimed it.
    if (world.isolate) machine.mayLoseIpv6Address = true;
    machine.unplug();
    await world.sleep(world.dice.int(0, 200));
    machine.plugIn();
    await start(machine);
  },
};

async function live(machine) {
  const { world, world: { dice } } = machine;
  await world.sleep(dice.int(0, 200));
  machine.plugIn();
  await start(machine);
  for (let left = dice.int(1, 3); left > 0; left--) {
    const name = dice.pick(["flood", ...Object.keys(EPISODES)]);
    world.count(name);
    await EPISODES[name](machine);
    if (world.isolate) await served(machine, "call", JOBS.call);
  }
  await served(machine, "standing connection", () => finishEcho(machine, machine.standing));
  if (dice.chance(0.5)) machine.unplug();
  else machine.powerOff();
}

/** A machine that downloads without reading, and is owed nothing. */
async function hog(world) {
  const machine = new Machine(world, "hog", 0x0200_0000_00ff);
  world.count("hog");
  machine.plugIn();
  await machine.boot();
  for (let count = 0; count <= LIMITS.maxConnections; count++) {
    machine.host.connect({ hostname: machine.server(4), port: Port.Flood }).catch(() => {});
    await world.sleep(10);
  }
  await world.sleep(500);
  machine.unplug();
}

/** A machine that leaves stalled uploads behind, again and again. It is served when it returns. */
async function staller(world) {
  const machine = new Machine(world, "staller", 0x0200_0000_00ff);
  machine.plugIn();
  await machine.boot();
  for (let left = 3; left > 0; left--) {
    await stallUploads(machine);
    if (world.dice.chance(0.7)) {
      world.count("stall and reconnect");
      machine.unplug();
      machine.plugIn();
    } else {
      world.count("stall and restart");
      machine.powerOff();
      // The gateway is not told. Until its keep-alives go unanswered, those connections are live.
      await world.sleep(HOUR_MS / 2);
    }
    await served(machine, "return after stalling", () => machine.boot());
    await served(machine, "echo", JOBS.echo);
    await served(machine, "datagrams", JOBS.datagrams);
  }
  machine.unplug();
}

async function run(world) {
  const { clock, gateway, outside } = world;
  const lives = [...world.machines.map(live), world.greedyLife?.(world)];
  await clock.runUntil(Promise.race([Promise.all(lives), world.failure]));
  await Promise.race([clock.advance(3 * HOUR_MS), world.failure]);
  for (const check of world.atTheEnd) check();
  assert.deepEqual(gateway.connections(), [], "connections linger");
  assert.equal(outside.open.size, 0, "upstreams are left open");
  assert.equal(gateway.stats().memoryUsed, 0, "memory is still charged");
  const advertisedTo = world.machines.filter(({ isPluggedIn }) => world.hasIpv6 && isPluggedIn);
  assert.equal(clock.pendingTimers, advertisedTo.length, "timers are left");
  const state = gateway.save();
  assert.deepEqual(createGateway({ state }).save(), state);
  for (const limit of Object.keys(gateway.stats().limitsHit)) world.count(limit);
  gateway.close();
}

/** Runs `seeds` seeds from `first` on. Gives how often each job, episode and limit came up. */
export async function runModel(seeds, first = 1) {
  const counts = {};
  const count = (name) => counts[name] = (counts[name] ?? 0) + 1;
  for (let seed = first; seed < first + seeds; seed++) {
    // Ports, sequence numbers and identifiers must follow the seed too.
    const random = seededRandom(~seed);
    crypto.getRandomValues = (array) => {
      array.forEach((_, at) => array[at] = random() * 2 ** 32);
      return array;
    };
    try {
      await run(new World(createDice(seed), count));
    } catch (cause) {
      throw new Error(`Seed ${seed}: ${cause?.message}`, { cause });
    } finally {
      delete crypto.getRandomValues;
    }
  }
  return counts;
}
