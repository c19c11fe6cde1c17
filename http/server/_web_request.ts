import { collect, toStream } from "../../internal/pieces.ts";
import { messageOf } from "../../internal/errors.ts";
import { BODILESS_METHOD } from "../../internal/http_methods.ts";
import type { Address } from "../../internal/streams.ts";
import { withHeaders } from "../_with_headers.ts";
import type { Exchange, ExchangeOptions } from "./types.ts";

/** The most of a body that is held where a `Request` cannot stream it. */
const MAX_HELD_BODY_SIZE = 32 << 20;

/** Calls `use` with the exchange's request, unless its body is too large to be put in one. */
export async function withRequest(
  exchange: Exchange,
  address: Address,
  { memory, onLimit }: ExchangeOptions,
  use: (request: Request) => Promise<void>,
): Promise<void> {
  const { method, headers } = exchange.head;
  const url = exchange.url(address);
  const aborter = new AbortController();
  exchange.onAbort = (reason) => aborter.abort(reason);
  const toRequest = (body?: BodyInit) => {
    const init = { method, headers, body, signal: aborter.signal, duplex: "half" };
    return withHeaders(new Request(url, init), headers);
  };
  // A Request cannot hold the body of a GET or HEAD, so that one is skipped.
  if (exchange.length === 0 || BODILESS_METHOD.test(method)) return await use(toRequest());
  if ("body" in Request.prototype) return await use(toRequest(toStream(() => exchange.read())));

  // Firefox's Request has no `body`, and would take a stream for the text "[object ReadableStream]".
  const tooLarge = () => exchange.refuse(413, `The body is over ${MAX_HELD_BODY_SIZE} bytes`);
  if ((exchange.length ?? 0) > MAX_HELD_BODY_SIZE) return await tooLarge();
  let charged = 0;
  let isOverBudget = false;
  const charge = (size: number) => {
    isOverBudget = memory?.reserve(size) === false;
    if (isOverBudget) throw new RangeError("No memory is left for the body");
    charged += size;
  };
  try {
    const bytes = await collect(() => exchange.read(), MAX_HELD_BODY_SIZE, 0, charge);
    if (bytes.length > MAX_HELD_BODY_SIZE) return await tooLarge();
    await use(Object.defineProperty(toRequest(bytes), "body", { value: new Response(bytes).body }));
  } catch (error) {
    if (!isOverBudget) throw error;
    await exchange.refuse(503, messageOf(error));
    onLimit?.("maxMemorySize");
  } finally {
    memory?.release(charged);
  }
}
