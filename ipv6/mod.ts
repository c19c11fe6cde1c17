/**
 * IPv6 and ICMPv6, with neighbour and router discovery.
 *
 * @module
 */

export {};
