// What must work on every runtime. Each scenario is handed the package's exports, and the addresses
// of the servers in ../world.ts. It uses only what a page has.

export function expect(actual, expected) {
  if (actual !== expected) throw new Error(`Expected ${expected}, but got ${actual}`);
}

/** Bytes in which any loss or reordering shows. */
export function pattern(size) {
  return new Uint8Array(new Uint32Array(size / 4).map((_, index) => index * 2654435761).buffer);
}

export async function expectBytes(body, expected) {
  const actual = new Uint8Array(await new Response(body).arrayBuffer());
  expect(actual.length, expected.length);
  expect(actual.findIndex((byte, index) => byte !== expected[index]), -1);
}

/** Sends `data`, half-closes, and expects it back with a clean end. */
export function expectEcho({ readable, writable }, data) {
  return Promise.all([new Response(data).body.pipeTo(writable), expectBytes(readable, data)]);
}

export async function expectDatagramEcho({ readable, writable }) {
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  for (const size of [4, 9000]) {
    await writer.write(pattern(size));
    await expectBytes((await reader.read()).value, pattern(size));
  }
  await writer.close();
}

async function runScenario(scenario, api, world) {
  const resources = [];
  try {
    await scenario(api, world, (resource) => (resources.unshift(resource), resource));
  } finally {
    for (const resource of resources) await resource.close();
  }
}

/** Runs each scenario, and gives "ok" or its failure by its name. */
export async function runScenarios(scenarios, api, world) {
  const results = {};
  for (const [name, scenario] of Object.entries(scenarios)) {
    let timer;
    const timeout = new Promise((resolve) => timer = setTimeout(resolve, 60_000, "timed out"));
    const outcome = runScenario(scenario, api, world)
      .then(() => "ok", (error) => `${error}\n${error?.stack}`);
    results[name] = await Promise.race([outcome, timeout]);
    clearTimeout(timer);
  }
  return results;
}

/** A gateway, and a guest that has a lease from it. */
export async function createNetwork(api, use, options) {
  const [gateway, guest] = [use(api.createGateway(options)), use(api.createHost())];
  const [near, far] = api.createCable();
  gateway.attach(near);
  guest.attach(far);
  await guest.requestLease();
  return { gateway, guest };
}

function fetchingNetwork(api, use, options) {
  const upstream = use(api.fetchUpstream({ allow: ["127.0.0.1"], ...options }));
  return createNetwork(api, use, { upstream });
}

const UPLOAD = pattern(1 << 20);

export const PORTABLE = {
  async "a gateway and a host carry TCP"(api, _world, use) {
    const { gateway, guest } = await createNetwork(api, use);
    const accepted = gateway.listen({ port: 7 }).accept();
    const socket = await guest.connect({ hostname: gateway.address, port: 7 });
    const { readable, writable } = await accepted;
    await Promise.all([readable.pipeTo(writable), expectEcho(socket, UPLOAD)]);
  },

  async "serve is given request bodies whole"(api, _world, use) {
    const { gateway, guest } = await createNetwork(api, use);
    gateway.serve({}, async (request) => new Response(await request.arrayBuffer()));
    const url = `http://${gateway.address}/`;
    const post = (body) => ({ method: "POST", body, duplex: "half" });
    await expectBytes((await guest.fetch(url, post(UPLOAD))).body, UPLOAD);
    await expectBytes((await guest.fetch(url, post(new Response(UPLOAD).body))).body, UPLOAD);
    await expectBytes((await guest.fetch(new Request(url, post(UPLOAD)))).body, UPLOAD);
  },

  async "the fetch upstream uploads and downloads"(api, { origin }, use) {
    const { guest } = await fetchingNetwork(api, use);
    for (const body of [UPLOAD, new Response(UPLOAD).body]) {
      const response = await guest.fetch(`${origin}/echo`, { method: "PUT", body, duplex: "half" });
      await expectBytes(response.body, UPLOAD);
    }
  },

  async "the fetch upstream keeps a GET conditional"(api, { origin }, use) {
    const { guest } = await fetchingNetwork(api, use);
    const first = await guest.fetch(`${origin}/tagged`);
    expect(await first.text(), "tagged");
    const headers = { "if-none-match": first.headers.get("etag") };
    expect((await guest.fetch(`${origin}/tagged`, { headers })).status, 304);
  },

  async "the fetch upstream carries HTTPS"(api, { origin, wisp, WebSocket }, use) {
    const authority = await api.createAuthority();
    const { guest } = await fetchingNetwork(api, use, {
      authority,
      lookup: () => Promise.resolve(["127.0.0.1"]),
      fetch: (url, init) => fetch(url.replace("https://site.test", origin), init),
    });
    // A page has no TLS client, so the world's is spliced into the guest.
    for (const suite of ["TLS_AES_128_GCM_SHA256", "TLS_CHACHA20_POLY1305_SHA256"]) {
      const body = JSON.stringify({ certificate: authority.certificate, suite });
      const address = await (await fetch(`${origin}/tls-client`, { method: "POST", body })).json();
      const client = await use(api.wispUpstream(wisp, { WebSocket })).connect(address);
      const site = await guest.connect({ hostname: "site.test", port: 443 });
      client.readable.pipeThrough(site).pipeTo(client.writable).catch(() => {});
      expect(await (await fetch(`${origin}/tls-result`)).text(), "echoed");
    }
  },

  async "the Wisp client carries TCP and UDP"(api, { wisp, tcpEcho, udpEcho, WebSocket }, use) {
    const upstream = use(api.wispUpstream(wisp, { WebSocket }));
    const { guest } = await createNetwork(api, use, { upstream });
    await expectEcho(await guest.connect(tcpEcho), pattern(4 << 20));
    await expectDatagramEcho(await guest.connectUdp(udpEcho));
    await (await upstream.connect(tcpEcho)).writable.abort();
  },

  async "the Wisp client keeps version 2 after failures"(api, world, use) {
    const { origin, tcpEcho, WebSocket } = world;
    for (const failures of [1, 2, 3]) {
      const url = await (await fetch(`${origin}/late-wisp?failures=${failures}`)).text();
      const options = { WebSocket, credentials: { password: "sesame" } };
      await expectEcho(await use(api.wispUpstream(url, options)).connect(tcpEcho), pattern(400));
    }
  },

  async "the Wisp client reaches a server that ignores version 2"(api, world, use) {
    const upstream = use(api.wispUpstream(world.oldWisp, { WebSocket: world.WebSocket }));
    const { readable, writable } = await upstream.connect(world.tcpEcho);
    await writable.getWriter().write(pattern(4));
    await expectBytes((await readable.getReader().read()).value, pattern(4));
  },
};
