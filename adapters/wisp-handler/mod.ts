/**
 * A Wisp server for any runtime that accepts WebSockets.
 *
 * @module
 */

export {};
