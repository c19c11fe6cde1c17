import { HttpClient } from "../../http/mod.ts";
import type { Clock } from "../../internal/clock.ts";
import type { Stack } from "../stack.ts";

/** Makes one request over a new connection of `stack`. */
export async function fetchOver(
  stack: Pick<Stack, "connect">,
  clock: Clock,
  input: string | URL | Request,
  init: RequestInit = {},
): Promise<Response> {
  const request = input instanceof Request ? input : undefined;
  const url = new URL(request?.url ?? String(input));
  if (url.protocol !== "http:") throw new TypeError(`Cannot fetch a URL of scheme ${url.protocol}`);
  const headers = new Headers(init.headers ?? request?.headers);
  headers.set("connection", "close");
  const signal = init.signal ?? request?.signal;
  const target = { hostname: url.hostname, port: Number(url.port || 80) };
  const socket = await stack.connect(target, { signal });
  try {
    return await new HttpClient(socket, { clock }).fetch(input, { ...init, headers });
  } catch (error) {
    socket.abort(error);
    throw error;
  }
}
