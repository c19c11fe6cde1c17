// Bulk goodput between two hosts on a lossy cable, in simulated time.
import { createHost } from "../../stack/host/host.ts";
import { createFaultyCable, FakeClock } from "../../stack/testing/mod.ts";

const MSS = 1460;

/** Bytes a second that Reno reaches, by the formula of Mathis, Semke, Mahdavi and Ott. */
export function mathisGoodput({ loss, roundTripMs }) {
  return MSS / (roundTripMs / 1000) * Math.sqrt(3 / 2 / loss);
}

/** Sends `size` bytes, losing frames in both directions. Rates are in bytes a second. */
export async function measureGoodput(
  { loss = 0.01, roundTripMs = 20, size = 16e6, seed = 1 } = {},
) {
  const clock = new FakeClock();
  const links = createFaultyCable({ clock, seed, drop: loss, delayMs: roundTripMs / 2 });
  const [sender, receiver] = links.map((link, index) => {
    const host = createHost({ clock, address: `10.0.0.${index + 1}` });
    host.attach(link);
    return host;
  });
  const [output, input] = await clock.runUntil(Promise.all([
    sender.connect({ hostname: "10.0.0.2", port: 9 }),
    receiver.listen({ port: 9 }).accept(),
  ]));
  const startedAt = clock.now();
  let received = 0;
  const writer = output.writable.getWriter();
  await clock.runUntil(Promise.all([
    writer.write(new Uint8Array(size)).then(() => writer.close()),
    input.readable.pipeTo(
      new WritableStream({ write: (chunk) => void (received += chunk.length) }),
    ),
  ]));
  const goodput = received / ((clock.now() - startedAt) / 1000);
  const { retransmissions, timeouts } = sender.stats();
  sender.close();
  receiver.close();
  const mathis = mathisGoodput({ loss, roundTripMs });
  return { received, goodput, mathis, ratio: goodput / mathis, retransmissions, timeouts };
}
