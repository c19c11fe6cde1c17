/**
 * A link over any byte stream, in QEMU's framing.
 *
 * @module
 */

export {};
