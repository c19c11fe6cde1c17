/**
 * A CORS proxy, and the client that a page needs for it.
 *
 * @module
 */

export {};
