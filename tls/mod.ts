/**
 * A TLS server over any byte stream, and a certificate authority for it.
 *
 * @module
 */

export {};
