/**
 * An argument of a C function. Text gets a closing zero. An array is a pointer to 64-bit words,
 * each a number or a pointer in turn, which is enough for an `argv` or a `msghdr`.
 */
export type Argument = number | string | Uint8Array | Argument[];

/** Calls a function of libc that returns an `int`. A result of -1 becomes the negated `errno`. */
export type Call = (name: string, ...args: Argument[]) => number;

/** The part of `Deno` that is used. */
interface Ffi {
  dlopen(name: string, table: object): { symbols: Record<string, (...words: bigint[]) => unknown> };
  UnsafePointer: { of(memory: ArrayBufferView): unknown; value(pointer: unknown): bigint };
  UnsafePointerView: { getArrayBuffer(pointer: unknown, size: number): ArrayBuffer };
}

/** Its source is also run in the helper process, so it may use nothing from outside itself. */
export function bindCalls(): Call {
  const { dlopen, UnsafePointer, UnsafePointerView } =
    (globalThis as unknown as { Deno: Ffi }).Deno;
  const MAX_ARGUMENTS = 6;
  const signature = { parameters: Array(MAX_ARGUMENTS).fill("i64"), result: "i32" };
  const load = (name: string, type: object) => dlopen("libc.so.6", { [name]: type }).symbols[name];
  const errnoPointer = load("__errno_location", { parameters: [], result: "pointer" })();
  const errno = new Int32Array(UnsafePointerView.getArrayBuffer(errnoPointer, 4));
  const functions = new Map<string, ReturnType<typeof load>>();
  /** What the current call points to, kept from the garbage collector. */
  const held: ArrayBufferLike[] = [];

  function toWord(argument: Argument): bigint {
    if (typeof argument === "number") return BigInt(argument);
    if (typeof argument === "string") return toWord(new TextEncoder().encode(`${argument}\0`));
    const memory = Array.isArray(argument) ? BigInt64Array.from(argument, toWord) : argument;
    held.push(memory.buffer);
    return UnsafePointer.value(UnsafePointer.of(memory));
  }

  return (name, ...args) => {
    if (!functions.has(name)) functions.set(name, load(name, signature));
    const words = Array.from({ length: MAX_ARGUMENTS }, (_, index) => toWord(args[index] ?? 0));
    const result = functions.get(name)!(...words) as number;
    const failure = -errno[0];
    held.length = 0;
    return result === -1 ? failure : result;
  };
}
