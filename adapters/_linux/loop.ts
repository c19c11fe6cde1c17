// The one loop that drives every TAP device and socket of this folder.
//
// A trip through the runtime's event loop costs more than a small request does. So the loop takes
// turns with it. In a turn it goes round: poll, call the watchers, let the promises that they settled
// run. With nothing to do it sleeps on another thread, and with nothing to watch it ends.

import { nextTick } from "node:process";
import { clearInterval, setInterval, setTimeout } from "node:timers";
import { setImmediate } from "node:timers/promises";
import { ignore } from "../../internal/errors.ts";
import { Epoll, ON_CHANGE } from "./epoll.ts";

/** How long a turn may hold the runtime's event loop: 2 ms, less a margin for a misjudged round. */
const TURN_MS = 1.8;
/** How long a round may block for an answer that is expected. It is the least that epoll takes. */
const WAIT_MS = 1;
/**
 * The sleep runs on the runtime's thread pool, which other work may have filled. So the loop also
 * looks for itself this often. If it finds work that way, it looks every `WAIT_MS` for as long again.
 */
const WATCHDOG_MS = 500;

/** Takes the `Ready` bits of its descriptor. It must not throw, and does a bounded amount of work. */
export type Watcher = (events: number) => void;

/** A descriptor's place on the loop. */
export interface Watch {
  /** Has the watcher called in a later round, if the descriptor is still ready then. */
  renew(): void;
  /** Call it before closing the descriptor. */
  stop(): void;
}

/** Resolves once no other promise job is left. */
const microtasksDone = () => new Promise<void>((resolve) => nextTick(resolve));

class Loop {
  readonly #epoll = new Epoll();
  /** By a key of their own, as a closed descriptor's number is soon used again. */
  readonly #watchers = new Map<number, Watcher>();
  #lastKey = 0;
  /** Whether a watched socket has moved data since a wait last came to nothing. */
  expectsAnswer = false;
  /** Present until the sleep on the other thread is over. */
  #sleeping: Promise<void> | undefined;
  #wake = ignore;
  /** When the loop last found work that the sleep had not reported. */
  #unreportedAt = -Infinity;

  constructor() {
    this.#run();
  }

  watch(fd: number, events: number, watcher: Watcher): Watch {
    do this.#lastKey = (this.#lastKey + 1) | 0; while (this.#watchers.has(this.#lastKey));
    const key = this.#lastKey;
    this.#epoll.add(fd, events, key);
    this.#watchers.set(key, watcher);
    return {
      renew: () => this.#epoll.renew(fd, events, key),
      stop: () => {
        if (!this.#watchers.delete(key)) return;
        this.#epoll.delete(fd);
        if (this.#watchers.size > 0) return;
        current = undefined;
        this.#epoll.interrupt();
      },
    };
  }

  async #run(): Promise<void> {
    const watchdog = setInterval(() => this.#wake(), WATCHDOG_MS).unref();
    await setImmediate();
    while (this.#watchers.size > 0) {
      const wasBusy = await this.#takeTurn();
      await (wasBusy ? setImmediate() : this.#sleep());
    }
    clearInterval(watchdog);
    if (current === this) current = undefined;
    await this.#sleeping;
    this.#epoll.close();
  }

  #sleep(): Promise<void> {
    const isPoolFull = this.#sleeping && performance.now() - this.#unreportedAt < WATCHDOG_MS;
    if (isPoolFull) setTimeout(() => this.#wake(), WAIT_MS);
    this.#sleeping ??= this.#epoll.sleep().then(() => {
      this.#sleeping = undefined;
      this.#wake();
    });
    return new Promise((resolve) => this.#wake = resolve);
  }

  /** Resolves to whether more work is likely soon. */
  async #takeTurn(): Promise<boolean> {
    let now = performance.now();
    const deadline = now + TURN_MS;
    let wasBusy = false;
    // Each round is expected to take as long as the one before it.
    for (let roundMs = 0; now + roundMs < deadline; now += roundMs) {
      // Blocking would only delay an answer that comes through the runtime, as those of fetch do.
      const waits = this.expectsAnswer && now + WAIT_MS + roundMs < deadline;
      if (this.#epoll.poll(waits ? WAIT_MS : 0, this.#report) === 0) {
        if (waits) this.expectsAnswer = false;
        return wasBusy && !waits;
      }
      wasBusy = true;
      if (this.#sleeping) this.#unreportedAt = now;
      await microtasksDone();
      roundMs = performance.now() - now;
    }
    return true;
  }

  readonly #report = (key: number, events: number) => this.#watchers.get(key)?.(events);
}

let current: Loop | undefined;

/** Calls `watcher` while `fd` is ready. Returns a function that stops that, to call before closing. */
export function watch(fd: number, events: number, watcher: Watcher): () => void {
  current ??= new Loop();
  return current.watch(fd, events, watcher).stop;
}

/** Calls `watcher` once each time that `fd` becomes ready. */
export function watchChanges(fd: number, events: number, watcher: Watcher): Watch {
  current ??= new Loop();
  return current.watch(fd, events | ON_CHANGE, watcher);
}

/** Says that a watched socket has moved data, so that more is likely within a moment. */
export function expectAnswer(): void {
  if (current) current.expectsAnswer = true;
}
