import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { createNetwork, ORIGIN } from "../support/kernel_guest.ts";
import { DENO, GUESTWIRE, ROOT, run } from "../support/process.ts";

const BLOB = randomBytes(3 << 20);
const DIGEST = createHash("sha256").update(BLOB).digest("hex");
const ALLOW = `--allow=${ORIGIN}`;
const CURL = "curl --noproxy '*' -sS -m 60";

async function createNetworkWithOrigin() {
  const network = await createNetwork();
  const { dir, world } = network;
  network.file("blob", BLOB);
  await world.sh(
    `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=origin.test \
      -addext subjectAltName=DNS:origin.test -keyout ${dir}/key.pem -out ${dir}/cert.pem`,
  );
  await world.start([...DENO, "tests/support/kernel_origin.ts", ORIGIN, dir]).expect(/ready/);
  return network;
}

async function checkTransfers({ guest, dir }) {
  assert.equal(await guest.sh(`${CURL} http://origin.test/blob | sha256sum`), `${DIGEST}  -\n`);
  assert.equal(
    await guest.sh(`${CURL} --data-binary @${dir}/blob http://origin.test/digest`),
    DIGEST,
  );
}

async function checkHalfClose({ guest }) {
  assert.equal(await guest.sh("printf 'c\\na\\nb\\n' | busybox nc origin.test 7010"), "a\nb\nc");
}

/** The numbers of the captured frames that match a display filter, with every checksum checked. */
async function frames(capture, filter) {
  const checks = ["ip", "tcp", "udp"].flatMap((layer) => ["-o", `${layer}.check_checksum:TRUE`]);
  const args = ["-n", "-r", capture, ...checks, "-Y", filter, "-T", "fields", "-e", "frame.number"];
  return (await run(["tshark", ...args])).split("\n").filter(Boolean);
}

function residentMiB(pid) {
  return /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024;
}

for (const flags of [[], ["--offload"]]) {
  Deno.test(`the kernel gets on the web through fetch ${flags}`, async (test) => {
    await using network = await createNetworkWithOrigin();
    const { guest, dir } = network;
    const capture = `${dir}/capture.pcap`;
    const gateway = await network.startGateway(
      "--upstream=fetch",
      ALLOW,
      "--pcap",
      capture,
      ...flags,
    );

    await test.step("a lease, pings, lookups and the time", async () => {
      assert.match(await guest.sh("ip -4 addr show tap0"), /inet 192\.168\.86\.100\/24/);
      await guest.sh("busybox ping -c1 -W5 192.168.86.1; busybox ping -c1 -W5 -s5000 192.168.86.1");
      assert.equal(
        await guest.sh("dig +short origin.test; dig +short +tcp origin.test"),
        "198.18.0.1\n".repeat(2),
      );
      const time = Date.parse(await guest.sh("TZ=UTC rdate -n -p 192.168.86.1"));
      assert.ok(Math.abs(time - Date.now()) < 60_000);
    });

    await test.step("a download and an upload", () => checkTransfers(network));

    await test.step("refusals", async () => {
      assert.equal(
        await guest.sh(`${CURL} -o /dev/null -w '%{http_code}' http://10.1.2.3/`),
        "403",
      );
      assert.equal(await guest.sh(`${CURL} https://origin.test/ 2>/dev/null || echo $?`), "7\n");
      assert.match(
        await guest.sh("dig +tries=1 -p 999 @192.168.86.1 a.test || true"),
        /connection refused/,
      );
    });

    await test.step("with 3% of packets lost each way", async () => {
      const chains = ["input", "output"].map((hook) =>
        `chain ${hook} { type filter hook ${hook} priority 0; meta l4proto tcp numgen random mod 100 < 3 drop; };`
      );
      await guest.sh(`nft 'table ip loss { ${chains.join(" ")} }'`);
      await checkTransfers(network);
      await guest.sh("nft delete table ip loss");
    });

    await test.step("after the device was down", async () => {
      await guest.sh("ip link set tap0 down");
      await network.lease();
      await checkTransfers(network);
    });

    await test.step("SIGINT leaves a capture in which tshark finds no fault", async () => {
      const { code, stderr } = await gateway.stop("SIGINT");
      assert.deepEqual([code, stderr], [0, ""]);
      const ours = "eth.src == 52:54:00:01:02:03";
      // tshark sees the lost segment as well as its repair, and may call that an overlap.
      // It takes a repair that comes very soon for a segment out of order.
      const repair = "(tcp.analysis.retransmission || tcp.analysis.out_of_order)";
      const malformed = `(_ws.malformed && !(_ws.malformed.reassembly && ${repair}))`;
      const faults = ["ip", "tcp", "udp", "icmp"].map((layer) => `${layer}.checksum.status == 0`);
      assert.deepEqual(
        await frames(capture, `${ours} && (${malformed} || ${faults.join(" || ")})`),
        [],
      );
      assert.deepEqual(
        await frames(capture, `${ours} && (frame.len < 60 || frame.len > 1514)`),
        [],
      );
      assert.ok((await frames(capture, `${ours} && tcp.checksum.status == 1`)).length > 6000);
    });
  });
}

Deno.test("the kernel goes through our own Wisp server", async (test) => {
  await using network = await createNetworkWithOrigin();
  const { world, guest, dir } = network;
  const server = world.start([...GUESTWIRE, "wisp-server", ALLOW, "--password=s3cret"]);
  await server.expect(/ws:/);
  const gateway = await network.startGateway("--upstream=ws://:s3cret@127.0.0.1:6001/");

  await test.step("a TLS download", async () => {
    const digest = await guest.sh(
      `${CURL} --cacert ${dir}/cert.pem https://origin.test/blob | sha256sum`,
    );
    assert.equal(digest, `${DIGEST}  -\n`);
  });

  await test.step("a half-closed exchange", () => checkHalfClose(network));

  await test.step("a stalled stream neither holds up a fast one nor grows memory", async () => {
    const fast = `${CURL} http://origin.test/endless 2>/dev/null | head -c 200000000 | wc -c`;
    await guest.sh(fast); // so that the heaps have reached their working size
    const before = [gateway, server].map(({ pid }) => residentMiB(pid));
    const stall = `while [ ! -e ${dir}/resume ]; do sleep 0.1; done`;
    const stalled = guest.sh(
      `${CURL} http://origin.test/endless 2>/dev/null | (${stall}; head -c 50000000 | wc -c)`,
    );
    for (let round = 0; round < 3; round++) assert.equal(await guest.sh(fast), "200000000\n");
    [gateway, server].forEach(({ pid }, index) =>
      assert.ok(residentMiB(pid) - before[index] < 100)
    );
    network.file("resume", "");
    assert.equal(await stalled, "50000000\n");
  });
});

Deno.test("the kernel uses the host's sockets", async (test) => {
  await using network = await createNetworkWithOrigin();
  const { world, guest, dir } = network;
  const gateway = await network.startGateway(
    "--upstream=direct",
    "--offload",
    ALLOW,
    "--publish=8080:80",
  );

  await test.step("a download, an upload and a half-close", async () => {
    await checkTransfers(network);
    await checkHalfClose(network);
  });

  await test.step("a closed UDP port is reported", async () => {
    assert.match(
      await guest.sh(`dig +tries=1 -p 999 @${ORIGIN} a.test || true`),
      /connection refused/,
    );
  });

  await test.step("a published port leads to its web server", async () => {
    await assert.rejects(world.sh(`${CURL} http://127.0.0.1:8080/blob`), /reset/);
    guest.start(["busybox", "httpd", "-f", "-h", dir]);
    const download = `${CURL} --retry 9 --retry-all-errors http://127.0.0.1:8080/blob | sha256sum`;
    assert.equal(await world.sh(download), `${DIGEST}  -\n`);
  });

  await test.step("a second gateway is told that the device's name is taken", async () => {
    const { code, stderr } = await guest.start([...GUESTWIRE, "tap"]).exited;
    assert.equal(code, 1);
    assert.match(stderr, /Cannot open the TAP device tap0: Device or resource busy/);
  });

  await test.step("deleting the device ends the gateway", async () => {
    await guest.sh("ip link delete tap0");
    const { code, stderr } = await gateway.exited;
    assert.equal(code, 1);
    assert.match(stderr, /tap0 was deleted/);
  });
});

Deno.test("UDP goes by IPv6 where the host has no route by IPv4", async () => {
  await using network = await createNetwork();
  const script = `
    import { directUpstream } from "${ROOT}adapters/direct/mod.ts";
    import { epollDialler } from "${ROOT}adapters/tap/mod.ts";
    import { greet, udpPeer } from "${ROOT}tests/support/udp_peer.ts";
    const peer = await udpPeer("::1");
    const lookup = async () => ["198.51.100.99", "::1"];
    const upstream = directUpstream({ allow: ["both.test"], lookup, dialler: epollDialler() });
    const { outside } = await greet(upstream, peer, {}, { ...peer.address, hostname: "both.test" });
    console.log(outside.hostname);
    upstream.close();
    peer.close();`;
  const { stdout, stderr } = await network.world.start([...DENO, network.file("six.ts", script)])
    .exited;
  assert.equal(stdout, "::1\n", stderr);
});

Deno.test("--state carries names from one run to the next", async () => {
  await using network = await createNetwork();
  const flags = ["--upstream=fetch", `--state=${network.dir}/state.json`];
  const first = await network.startGateway(...flags);
  assert.equal(await network.guest.sh("dig +short a.test b.test"), "198.18.0.1\n198.18.0.2\n");
  await first.stop("SIGTERM");
  await network.startGateway(...flags);
  assert.equal(await network.guest.sh("dig +short b.test"), "198.18.0.2\n");
});

Deno.test("a full disk ends the capture, whole, and nothing else", async () => {
  await using network = await createNetworkWithOrigin();
  const { world, dir } = network;
  await world.sh(`mkdir ${dir}/small; mount -t tmpfs -o size=100k none ${dir}/small`);
  const gateway = await network.startGateway(
    "--upstream=fetch",
    ALLOW,
    `--pcap=${dir}/small/full.pcap`,
  );
  await checkTransfers(network);
  assert.match(
    (await gateway.stop("SIGINT")).stderr,
    /^guestwire: The packet capture has stopped: .*space.*\n$/i,
  );
  await world.sh(`cp ${dir}/small/full.pcap ${dir}; umount ${dir}/small`);
  assert.ok((await frames(`${dir}/full.pcap`, "ip")).length > 50);
});
