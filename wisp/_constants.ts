// Plain constants rather than tables, because a minifier inlines them in the browser's bundle.

export const UDP_EXTENSION = 1;
export const PASSWORD_EXTENSION = 2;
export const MOTD_EXTENSION = 4;
export const CONFIRM_EXTENSION = 5;
/** Half-close and byte credit both ways: see docs/reference/wisp-extension.md. */
export const FLOW_EXTENSION = 0xd0;

export const VOLUNTARY = 0x02;
export const NETWORK_ERROR = 0x03;
export const INCOMPATIBLE = 0x04;

/** The most that one DATA packet of ours carries. */
export const MAX_PAYLOAD_SIZE = 65536;
/** The window that each side offers under the flow extension, unless its buffer is smaller. */
export const WINDOW_SIZE = 1048576;
