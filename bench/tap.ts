// The Linux kernel as the guest: curl and wrk against nginx, through each gateway in turn.
// Needs root, and Debian's passt, slirp4netns and wrk besides the packages in .ci/run.

import { createNetwork, ORIGIN } from "../tests/support/kernel_guest.ts";
import { DENO, GUESTWIRE } from "../tests/support/process.ts";
import { interleave, type Table } from "./measure.ts";

type Network = Awaited<ReturnType<typeof createNetwork>>;
type Start = (network: Network) => Promise<unknown>;

const URL = `http://${ORIGIN}`;
const IPV6_ORIGIN = "2001:db8::10";
const WISP_PORT = 6001;

/** Runs a gateway that makes tap0 in the guest's namespace. */
const peer =
  (command: (namespace: string) => string): Start => async ({ dir, world, guest, lease }) => {
    // pasta copies its settings from an interface with a default route.
    await world.sh(`ip link add out0 type veth peer name out1; ip addr add 203.0.113.2/24 dev out0
    ip link set out0 up; ip link set out1 up; ip route add default via 203.0.113.1`);
    const namespace = `${dir}/netns`;
    await world.sh(`touch ${namespace}; mount --bind /proc/${guest.pid}/ns/net ${namespace}`);
    world.start(command(namespace).split(" "));
    await guest.sh("timeout 10 sh -c 'until ip link show tap0 2>&1; do sleep 0.05; done'");
    await lease();
  };

/** Runs a gateway that makes tap0 in the world's namespace, and says so. */
async function startOnTap({ dir, world, guest, lease }: Network, command: string[]): Promise<void> {
  await world.start(["env", `DENO_CERT=${dir}/world.pem`, ...command]).expect(/ready|is on tap0/);
  await world.sh(`ip link set tap0 netns ${guest.pid}`);
  await lease();
}

const guestwire = (...flags: string[]): Start => (network) =>
  startOnTap(network, [...GUESTWIRE, "tap", `--allow=${ORIGIN}`, ...flags]);

const v86 = (relayUrl: string): Start => (network) =>
  startOnTap(network, [...DENO, "bench/v86_backend.ts", relayUrl]);

const behind = (server: string[], start: Start): Start => async (network) => {
  await network.world.start(server).expect(/ws:|port/);
  await start(network);
};
const WISP_JS = ["node", "bench/v86_servers.mjs", `${WISP_PORT}`];
const OUR_WISP = [...GUESTWIRE, "wisp-server", `--port=${WISP_PORT}`, `--allow=${ORIGIN}`];
const BY_WISP = guestwire(`--upstream=ws://127.0.0.1:${WISP_PORT}/`);

const GATEWAYS: Record<string, Start> = {
  "direct, slirp4netns": peer((namespace) =>
    `slirp4netns --mtu=1500 --netns-type=path ${namespace} tap0`
  ),
  "direct, pasta": peer((namespace) =>
    `pasta -f -q -4 --runas 0 -I tap0 -m 1500 -t none -u none -T none -U none --netns ${namespace}`
  ),
  "direct, guestwire": guestwire("--upstream=direct"),
  "direct, guestwire `--offload`": guestwire("--upstream=direct", "--offload"),
  "fetch, v86": v86("fetch"),
  "fetch, guestwire": guestwire("--upstream=fetch"),
  "wisp-js, v86": behind(WISP_JS, v86(`wisp://127.0.0.1:${WISP_PORT}/`)),
  "wisp-js, guestwire": behind(WISP_JS, BY_WISP),
  "our Wisp server, guestwire": behind(OUR_WISP, BY_WISP),
};

async function startNginx({ dir, file, world }: Network): Promise<void> {
  file("large", new Uint8Array(32 << 20));
  file("upload", new Uint8Array(4 << 20));
  file("small", "x".repeat(100));
  await world.sh(`cd ${dir}
    new="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    $new -subj /CN=world -keyout world.key -out world.pem
    $new -subj /CN=origin -CA world.pem -CAkey world.key -keyout origin.key -out origin.pem \\
      -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:${ORIGIN}`);
  await world.sh(`ip addr add ${IPV6_ORIGIN}/128 dev lo nodad`);
  // A proxied request is the simplest way to make nginx read a whole upload before it answers.
  const config = file(
    "nginx.conf",
    `daemon off; master_process off; pid ${dir}/pid; events {}
    http {
      access_log off; sendfile on; keepalive_requests 1000000;
      client_max_body_size 8m; client_body_buffer_size 8m; client_body_temp_path ${dir}/body;
      server {
        listen ${ORIGIN}:80; listen [${IPV6_ORIGIN}]:80; listen ${ORIGIN}:443 ssl; root ${dir};
        ssl_certificate ${dir}/origin.pem; ssl_certificate_key ${dir}/origin.key;
        ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
        location = /sink { proxy_pass ${URL}/ok; proxy_pass_request_body off; proxy_set_header Content-Length ""; }
        location = /ok { return 200; }
      }
    }`,
  );
  world.start(["nginx", "-e", "stderr", "-c", config]);
  await world.sh(`curl --noproxy '*' -sf --retry 9 --retry-all-errors ${URL}/ok`);
}

/** MB/s over whole transfers, as curl times them. */
async function transfer(
  { guest }: Network,
  direction: string,
  args: string,
  seconds: number,
): Promise<number> {
  let [bytes, time] = [0, 0];
  for (const end = performance.now() + seconds * 1000; performance.now() < end;) {
    const format = `'%{size_${direction}} %{time_total}'`;
    const report = await guest.sh(
      `curl --noproxy '*' -sSf -m 30 -o /dev/null -w ${format} ${args}`,
    );
    const [size, taken] = report.split(" ").map(Number);
    bytes += size;
    time += taken;
  }
  return bytes / time / 1e6;
}

async function requests({ guest }: Network, seconds: number, mayHangUp: boolean): Promise<number> {
  const report = await guest.sh(`wrk -t1 -c16 -d${seconds}s ${URL}/small`);
  // v86's fetch backend hangs up after each response, which wrk counts as a failed read.
  const failure = mayHangUp ? /Non-2xx/ : /Non-2xx|Socket errors/;
  if (failure.test(report)) throw new Error(report);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(report)![1]);
}

/** A fresh network and gateway, which has carried one small download. */
async function startNetwork(cleanup: AsyncDisposableStack, start: Start): Promise<Network> {
  const network = cleanup.use(await createNetwork());
  await startNginx(network);
  await start(network);
  await network.guest.sh(`curl --noproxy '*' -sSf -o /dev/null ${URL}/upload`);
  return network;
}

/** MB/s down and up. */
async function transfers(network: Network, url: string, seconds: number): Promise<number[]> {
  return [
    await transfer(network, "download", `${url}/large`, seconds),
    await transfer(network, "upload", `-H Expect: -T ${network.dir}/upload ${url}/sink`, seconds),
  ];
}

export async function benchTap(isQuick: boolean): Promise<Table[]> {
  const [rounds, seconds] = isQuick ? [1, 0.5] : [3, 0.7];
  await using cleanup = new AsyncDisposableStack();
  const measurements = [];
  for (const [name, start] of Object.entries(GATEWAYS)) {
    const network = await startNetwork(cleanup, start);
    const requestsFor = (seconds: number) => requests(network, seconds, name.endsWith("v86"));
    const cold = await requestsFor(1);
    // JavaScript needs about six seconds of requests before it is compiled. C needs none.
    if (!isQuick && !/slirp4netns|pasta/.test(name)) await requestsFor(5);
    measurements.push(async () => {
      const warm = await requestsFor(1);
      return [...await transfers(network, URL, seconds), warm, cold];
    });
  }
  const results = await interleave(rounds, measurements);
  return [{
    title: "The Linux kernel on a TAP device",
    columns: ["Upstream, gateway", "Download MB/s", "Upload MB/s", "Requests/s", "Cold requests/s"],
    rows: Object.keys(GATEWAYS).map((name, index) => [name, ...results[index]]),
  }];
}

export async function benchHttps(isQuick: boolean): Promise<Table[]> {
  await using cleanup = new AsyncDisposableStack();
  const network = await startNetwork(cleanup, guestwire("--upstream=fetch", "--https"));
  const authority = `${network.dir}/ca.pem`;
  await network.guest.sh(`curl --noproxy '*' -sSfo ${authority} http://guestwire.internal/ca.pem`);
  const secure = `--cacert ${authority} https://${ORIGIN}`;
  const protocols = {
    "HTTP": URL,
    "HTTPS": secure,
    "HTTPS, with curl held to AES-128-GCM": `--tls13-ciphers TLS_AES_128_GCM_SHA256 ${secure}`,
  };
  const downloads = Object.values(protocols)
    .map((args) => async () => [await transfer(network, "download", `${args}/large`, 1)]);
  if (!isQuick) await interleave(1, downloads); // to warm up
  const results = await interleave(isQuick ? 1 : 5, downloads);
  return [{
    title: "HTTPS on a TAP device",
    columns: ["Protocol", "Download MB/s"],
    rows: Object.keys(protocols).map((name, index) => [name, ...results[index]]),
  }];
}

export async function benchIpv6(isQuick: boolean): Promise<Table[]> {
  const urls = { IPv4: URL, IPv6: `http://[${IPV6_ORIGIN}]` };
  const rows = [];
  for (const [suffix, ...flags] of [[""], [", `--offload`", "--offload"]]) {
    await using cleanup = new AsyncDisposableStack();
    const start = guestwire("--upstream=direct", "--ipv6", `--allow=${IPV6_ORIGIN}`, ...flags);
    const network = await startNetwork(cleanup, start);
    // The guest's address is of no use until it has checked for a duplicate.
    await network.guest.sh(`timeout 10 sh -c 'until ip -6 addr show scope global -tentative |
      grep -q inet6; do sleep 0.1; done'`);
    const measurements = Object.values(urls).map((url) => () => transfers(network, url, 0.5));
    if (!isQuick) await interleave(1, measurements); // to warm up
    const results = await interleave(isQuick ? 1 : 5, measurements);
    rows.push(...Object.keys(urls).map((family, index) => [family + suffix, ...results[index]]));
  }
  return [{ title: "IPv6", columns: ["Family", "Download MB/s", "Upload MB/s"], rows }];
}
