import { copy } from "../internal/bytes.ts";
import { backOff } from "./_round_trip.ts";
import type { Negotiated } from "./_sender.ts";
import { decodeTcpOptions, encodeTcpOptions, type TcpOptions } from "./options.ts";
import type { TcpSegment } from "./segment.ts";
import type { TcpSettings } from "./types.ts";

/** RFC 9293 §3.7.1: what a peer that names no MSS accepts. */
const DEFAULT_MSS = 536;
/** What the smallest MTU, 68, leaves. A peer that asks for less only wants to waste our time. */
const MIN_MSS = 28;
/** RFC 7323 §2.3. */
const MAX_WINDOW_SCALE = 14;
/** RFC 6298 §2.1. */
const INITIAL_RTO_MS = 1000;
/** Just over the three minutes of RFC 9293 §3.8.3. */
const MAX_SYN_RETRIES = 7;

/** Nearly every SYN is like the one before, and encoding is a large part of a handshake's work. */
let lastSyn: { options: TcpOptions; bytes: Uint8Array } | undefined;

function encodeSynOptions(options: TcpOptions): Uint8Array {
  const last = lastSyn?.options;
  const isSame = last?.mss === options.mss && last?.windowScale === options.windowScale &&
    last?.sackPermitted === options.sackPermitted;
  if (!lastSyn || !isSame) lastSyn = { options, bytes: encodeTcpOptions(options) };
  return copy(lastSyn.bytes);
}

/** The options that the two SYNs carry, and the timer that repeats ours. */
export class Handshake {
  /** When to send our SYN next. */
  deadline = -Infinity;
  /** How often that timer has fired, the first sending included. */
  attempts = 0;
  readonly #settings: TcpSettings;
  #peer: TcpOptions | undefined;
  #repeatOwed = false;
  /** When our SYN left, unless it left more than once. */
  #sentAt: number | undefined;

  constructor(settings: TcpSettings) {
    this.#settings = settings;
  }

  /** The scale of our own windows: none unless both ends offer one (RFC 7323 §2.2). */
  get windowScale(): number {
    if (this.#peer && this.#peer.windowScale === undefined) return 0;
    return Math.max(0, 16 - Math.clz32(this.#settings.maxReceiveBufferSize));
  }

  get exhausted(): boolean {
    return this.attempts > Math.min(this.#settings.maxRetries, MAX_SYN_RETRIES) + 1;
  }

  receiveSyn(segment: TcpSegment): Negotiated {
    const peer = this.#peer = decodeTcpOptions(segment.options);
    return {
      mss: Math.min(Math.max(peer.mss || DEFAULT_MSS, MIN_MSS), this.#settings.mss),
      windowScale: Math.min(peer.windowScale ?? 0, MAX_WINDOW_SCALE),
      sack: peer.sackPermitted ?? false,
    };
  }

  /** Asks for our SYN to be sent again now, leaving the timer alone. */
  repeat(): void {
    this.#repeatOwed = true;
  }

  /** Our SYN's options, if it is time to send it. A SYN-ACK offers only what the peer did. */
  poll(now: number): Uint8Array | undefined {
    if (now < this.deadline && !this.#repeatOwed) return;
    this.#repeatOwed = false;
    this.#sentAt = this.attempts === 0 ? now : undefined;
    if (now >= this.deadline) this.deadline = now + backOff(INITIAL_RTO_MS, this.attempts++);
    const peer = this.#peer;
    return encodeSynOptions({
      mss: this.#settings.mss,
      windowScale: !peer || peer.windowScale !== undefined ? this.windowScale : undefined,
      sackPermitted: !peer || peer.sackPermitted,
    });
  }

  /** The round trip that the ACK of our SYN measures, if it is unambiguous (RFC 6298 §3). */
  measure(now: number): number | undefined {
    const wasPaused = now > this.deadline;
    return this.#sentAt === undefined || wasPaused ? undefined : now - this.#sentAt;
  }
}
