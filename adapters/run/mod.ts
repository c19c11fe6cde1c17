/**
 * Runs a Linux command behind a gateway.
 *
 * @module
 */

export {};
