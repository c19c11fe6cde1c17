/**
 * Serves a folder by TFTP.
 *
 * @module
 */

export {};
