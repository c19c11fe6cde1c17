/** The part of a WebSocket that Wisp needs. The standard class and the `ws` package both have it. */
export interface WispWebSocket {
  /** Set to `"arraybuffer"`. */
  binaryType: string;
  /** 0 while connecting, and 1 while open. */
  readonly readyState: number;
  /** The bytes that were sent but have not left yet. */
  readonly bufferedAmount: number;
  /** Sends a binary message. */
  send(message: Uint8Array<ArrayBuffer>): void;
  /** Starts the closing handshake. */
  close(): void;
  /** Listens for messages. */
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  /** Listens for a change of state. */
  addEventListener(type: "open" | "close" | "error", listener: () => void): void;
  /** Stops reading, where the runtime can. */
  pause?(): void;
  /** Reads again after `pause`. */
  resume?(): void;
  /** Closes without waiting for the peer, where the runtime can. */
  terminate?(): void;
}
