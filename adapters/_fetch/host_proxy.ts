// Outside a browser, fetch may go through the proxy that HTTP_PROXY and its like name.

import { deno, mayUseVariable } from "../../internal/deno.ts";

const runtime = globalThis as { process?: { env: Record<string, string | undefined> } };

/** Whether the environment names a proxy for `url`'s scheme, as far as it may be read. */
export function hasHostProxy({ protocol }: URL): boolean {
  return [`${protocol.slice(0, -1)}_proxy`, "all_proxy"]
    .flatMap((variable) => [variable, variable.toUpperCase()])
    .some((variable) => mayUseVariable(variable) && runtime.process?.env[variable]);
}

/** Fetches from this machine's localhost, for which Deno would ask the proxy. */
export async function fetchFromLocalhost(href: string, init: RequestInit): Promise<Response> {
  if (!deno || !hasHostProxy(new URL(href)) || !mayUseVariable("NO_PROXY")) {
    return await fetch(href, init);
  }
  // No option turns the proxy off, but a client reads the environment only while it is made.
  const { env } = runtime.process!;
  const before = env.NO_PROXY;
  env.NO_PROXY = "localhost";
  let client;
  try {
    client = deno.createHttpClient({});
  } finally {
    if (before === undefined) delete env.NO_PROXY;
    else env.NO_PROXY = before;
  }
  // The body goes on without the client.
  return await fetch(href, { ...init, client } as RequestInit).finally(() => client.close());
}
