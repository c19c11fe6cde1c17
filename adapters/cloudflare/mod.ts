/**
 * An upstream over the sockets of a Cloudflare Worker.
 *
 * @module
 */

export {};
