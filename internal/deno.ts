// The parts of `Deno` that are used, typed here so that the npm build compiles without Deno.

import type { Address } from "./streams.ts";

/** A C function's signature, as `dlopen` takes it. */
export interface ForeignFunction {
  /** The symbol, if it differs from the function's key in the table. */
  name?: string;
  parameters: readonly string[];
  result: string;
  /** Runs it on another thread, and gives a promise. */
  nonblocking?: boolean;
}

/** One of Deno's own TCP connections. */
export interface DenoConnection {
  remoteAddr: Address;
  read(buffer: Uint8Array): Promise<number | null>;
  write(data: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  close(): void;
  setNoDelay(isOn: boolean): void;
  setKeepAlive(isOn: boolean): void;
}

type Permission =
  | { name: "ffi" }
  | { name: "net"; host?: string }
  | { name: "env"; variable: string }
  | { name: "sys"; kind: string }
  | { name: "read"; path: string };

interface PermissionStatus {
  state: "granted" | "prompt" | "denied";
  partial: boolean;
}

/** The global `Deno`. A pointer is opaque. */
export interface DenoApi {
  version: { deno: string };
  build: { os: string; arch: string; standalone?: boolean };
  permissions: {
    querySync(permission: Permission): PermissionStatus;
    requestSync(permission: Permission): PermissionStatus;
  };
  umask(mask: number): number;
  createHttpClient(options: object): { close(): void };
  connect(options: Address & { signal?: AbortSignal }): Promise<DenoConnection>;
  listen(options: Address): { addr: Address; accept(): Promise<DenoConnection>; close(): void };
  dlopen<Functions>(
    library: string,
    table: Record<keyof Functions, ForeignFunction>,
  ): { symbols: Functions; close(): void };
  UnsafePointer: { of(memory: ArrayBufferView): unknown; value(pointer: unknown): bigint };
  UnsafePointerView: {
    getCString(pointer: unknown): string;
    getArrayBuffer(pointer: unknown, size: number): ArrayBuffer;
  };
}

/** `Deno`, or `undefined` on any other runtime. */
export const deno: DenoApi | undefined = (globalThis as unknown as { Deno?: DenoApi }).Deno;

/** Deno would prompt for an environment variable that has not been granted, or throw. */
export function mayUseVariable(variable: string): boolean {
  return !deno || deno.permissions.querySync({ name: "env", variable }).state === "granted";
}
