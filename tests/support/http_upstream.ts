import { fetchUpstream } from "../../adapters/fetch/mod.ts";
import { FakeClock } from "../../stack/testing/fake_clock.ts";
import { RawHttp } from "./http.ts";

/** Connects through a fetch that is only `answer`, so that nothing leaves the process. */
export async function dial(answer = () => new Response("ok"), options = {}) {
  const { target = { hostname: "192.168.87.1", port: 80 }, budget = Infinity, ...rest } = options;
  const seen = { clock: new FakeClock(), urls: [], inits: [], limits: [], refusals: [] };
  const memory = {
    used: 0,
    reserve: (bytes) => memory.used + bytes <= budget && (memory.used += bytes, true),
    release: (bytes) => void (memory.used -= bytes),
  };
  const upstream = fetchUpstream({
    clock: seen.clock,
    fetch(url, init) {
      seen.urls.push(url);
      seen.inits.push(init);
      return answer(url, init);
    },
    ...rest,
  });
  const onLimit = (name) => seen.limits.push(name);
  const onRefusal = ({ hostname, port }, rule) => seen.refusals.push(`${hostname}:${port} ${rule}`);
  const requests = eventQueue();
  const hooks = { memory, guest: { memory }, onLimit, onRefusal, onRequest: requests.push };
  const connect = (to = target, more = {}) => upstream.connect(to, { ...hooks, ...more });
  return { wire: new RawHttp(await connect()), connect, upstream, memory, requests, ...seen };
}

/** Events in order, each of which can be awaited before or after it happens. */
export function eventQueue() {
  const { readable, writable } = new TransformStream();
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  return {
    push: (event) => void writer.write(event),
    next: async () => (await reader.read()).value,
  };
}
