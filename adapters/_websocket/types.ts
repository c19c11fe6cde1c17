/** The part of a WebSocket that a link needs. The standard class and `ws` both have it. */
export interface LinkWebSocket {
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
}

/** The part of a WebSocket that Wisp needs, and what it also uses where the runtime has it. */
export interface WispWebSocket extends LinkWebSocket {
  /** Stops reading, where the runtime can. */
  pause?(): void;
  /** Reads again after `pause`. */
  resume?(): void;
  /** Closes without waiting for the peer, where the runtime can. */
  terminate?(): void;
}

/** Values of `readyState`. */
export const CONNECTING = 0;
export const OPEN = 1;
