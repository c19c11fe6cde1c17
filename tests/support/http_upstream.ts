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
  const connect = (to = target) => upstream.connect(to, { memory, onLimit, onRefusal });
  return { wire: new RawHttp(await connect()), connect, upstream, memory, ...seen };
}
