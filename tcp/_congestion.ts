/** Reno congestion control (RFC 5681), counting bytes rather than ACKs (RFC 3465). */
export class Congestion {
  cwnd: number;
  isInFastRecovery = false;
  #ssthresh = Infinity;
  readonly #mss: number;
  /** Losses before this sequence number belong to the last congestion event (RFC 6582 §3.2). */
  #recover = -Infinity;

  constructor(mss: number, handshakeWasLost: boolean) {
    this.#mss = mss;
    // RFC 6928 §2, and RFC 5681 §3.1 after a lost SYN.
    this.cwnd = handshakeWasLost ? mss : Math.min(10 * mss, Math.max(2 * mss, 14_600));
  }

  onAck(bytes: number, una: number): void {
    if (this.isInFastRecovery) this.isInFastRecovery = una < this.#recover;
    else if (this.cwnd < this.#ssthresh) this.cwnd = Math.min(this.cwnd + bytes, this.#ssthresh);
    else this.cwnd += this.#mss * bytes / this.cwnd;
  }

  /** Returns whether this loss starts a fast recovery. */
  onLoss(una: number, nxt: number): boolean {
    if (una < this.#recover) return false;
    this.#halve(una, nxt);
    this.cwnd = this.#ssthresh;
    this.isInFastRecovery = true;
    return true;
  }

  /** The burst limit answers for this loss, so the window stays. Resending draws duplicate ACKs. */
  onOverflow(nxt: number): void {
    this.isInFastRecovery = false;
    this.#recover = nxt;
  }

  onTimeout(una: number, nxt: number, isRepeat: boolean): void {
    if (!isRepeat) this.#halve(una, nxt);
    this.cwnd = this.#mss;
    this.isInFastRecovery = false;
  }

  #halve(una: number, nxt: number): void {
    this.#ssthresh = Math.max(Math.min(nxt - una, this.cwnd) / 2, 2 * this.#mss);
    this.#recover = nxt;
  }
}
