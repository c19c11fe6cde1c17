// The flags that every command with a gateway shares, seen from a guest of `guestwire qemu`.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { encodeDns } from "../../dns/mod.ts";
import { ipv6Support } from "../../mod.ts";
import { bindUdp, serveDns, serveHello, startQemuCommand, textAt } from "../support/cli.ts";
import { GUESTWIRE, start, tempDir } from "../support/process.ts";

const CA_URL = "http://guestwire.internal/ca.pem";
const logOf = (command) => command.output.stdout.match(/^(opened|failed|refused) .*/gm);

async function certificateOf(...flags) {
  await using qemu = await startQemuCommand(flags);
  return await textAt(await qemu.plugIn(), CA_URL);
}

Deno.test("--host-port opens just that port, whatever the upstream and the lists", async () => {
  await using granted = serveHello();
  await using other = serveHello();
  for (const upstream of ["direct", "fetch", "wisp://127.0.0.1:9/"]) {
    const flags = [`--upstream=${upstream}`, "--only=", `--host-port=${granted.addr.port}`];
    await using qemu = await startQemuCommand([...flags, "--log"]);
    const guest = await qemu.plugIn();
    const [open, shut] = [granted, other].map(({ addr }) => `host.guestwire.internal:${addr.port}`);
    assert.equal(await textAt(guest, `http://${open}/`), "hello");
    await assert.rejects(guest.fetch(`http://${shut}/`), { name: "NetworkError" });
    await assert.rejects(guest.fetch("http://other.test/"), { name: "NetworkError" });
    await qemu.expect(/other\.test.*\n/);
    assert.deepEqual(logOf(qemu), [
      `opened tcp ${open}`,
      `refused tcp ${shut}: not granted`,
      "refused dns other.test: only",
    ]);
  }
});

Deno.test("--log names what a real address was looked up as, once for each connection", async () => {
  using dns = await serveDns("192.0.2.7");
  await using qemu = await startQemuCommand([
    dns.flag,
    "--allow=127.0.0.1",
    "--deny=192.0.2.0/24:80",
    "--log",
  ]);
  const guest = await qemu.plugIn();
  await assert.rejects(guest.fetch("http://site.test/"), { name: "NetworkError" });
  await qemu.expect(/^refused.*\n/m);
  assert.deepEqual(logOf(qemu), [
    `opened udp 127.0.0.1:${dns.address().port}`,
    "refused tcp site.test:80 (192.0.2.7): deny 192.0.2.0/24:80",
  ]);
});

Deno.test("--log says why a connection failed, and keeps a guest's text inert", async () => {
  const closed = serveHello();
  const { port } = closed.addr;
  await closed.shutdown();
  await using qemu = await startQemuCommand([`--host-port=${port}`, "--only=", "--log"]);
  const guest = await qemu.plugIn();
  await assert.rejects(guest.fetch(`http://host.guestwire.internal:${port}/`), { code: "refused" });
  const flow = await guest.connectUdp({ hostname: "192.168.86.1", port: 53 });
  const questions = [{ name: "a\x1b[2J\nopened.test", type: "A" }];
  await flow.writable.getWriter().write(encodeDns({ id: 1, questions }));
  await qemu.expect(/^refused.*\n/m);
  const [failed, refused, ...others] = logOf(qemu);
  assert.match(failed, /^failed tcp host\.guestwire\.internal:\d+: .*refused/i);
  assert.match(refused, /^refused dns a[ -~]+opened\.test: only$/);
  assert.deepEqual(others, []);
});

Deno.test("the lists hold on every route, and on the Wisp server", async () => {
  await using wisp = start([...GUESTWIRE, "wisp-server", "--port=0", "--only=", "--log"]);
  const [url] = await wisp.expect(/(?<=ws:)\S+/);
  await using qemu = await startQemuCommand([
    `--upstream=wisp:${url}`,
    "--route=81,82=fetch,83=direct",
    "--only=site.test:85",
    "--log",
  ]);
  const guest = await qemu.plugIn();
  const visit = (port) =>
    guest.fetch(`http://site.test:${port}/`).then(({ ok }) => ok, () => false);
  for (const port of [81, 82, 83, 84, 85]) assert.equal(await visit(port), false);
  await qemu.expect(/site\.test:85.*\n/);
  assert.deepEqual(
    logOf(qemu).filter((line) => line.startsWith("refused")),
    [81, 82, 83, 84].map((port) => `refused tcp site.test:${port}: only`),
  );
  await wisp.expect(/refused.*\n/);
  assert.deepEqual(wisp.output.stdout.match(/refused.*/g), ["refused tcp site.test:85: only"]);
});

Deno.test("--publish leads TCP and UDP into the guest", async () => {
  await using qemu = await startQemuCommand(["--publish=0:80,127.0.0.1:0:7/udp"]);
  const [tcpPort, udpPort] = qemu.output.stdout.match(/\d+(?= leads to)/g).map(Number);
  const guest = await qemu.plugIn();
  guest.serve({}, () => new Response("hello"));
  assert.equal(await (await fetch(`http://127.0.0.1:${tcpPort}/`)).text(), "hello");

  const inside = guest.listenUdp({ port: 7 });
  using outside = await bindUdp();
  outside.send("ping", udpPort, "127.0.0.1");
  const { value } = await inside.readable.getReader().read();
  assert.equal(String(Buffer.from(value.data)), "ping");
});

Deno.test("--log shows what --publish leads in, and a fault names its port", async () => {
  await using qemu = await startQemuCommand(["--publish=0:80,0:81,0:7/udp", "--log"]);
  const [open, closed, udpPort] = qemu.output.stdout.match(/\d+(?= leads to)/g).map(Number);
  const guest = await qemu.plugIn();
  guest.serve({}, () => new Response("hello"));
  guest.listenUdp({ port: 7 });
  await (await fetch(`http://127.0.0.1:${open}/`)).text();
  using outside = await bindUdp();
  outside.send("ping", udpPort, "127.0.0.1");
  await qemu.expect(/^opened udp.*\n/m);
  assert.deepEqual(logOf(qemu), [
    "opened tcp into the guest's port 80",
    "opened udp into the guest's port 7",
  ]);

  await assert.rejects(fetch(`http://127.0.0.1:${closed}/`), TypeError);
  await qemu.expect(/^guestwire: At port 81 of the guest: .*refused/im);
});

Deno.test("--lease, --domain, --search and --boot-file reach DHCP", async () => {
  using dir = tempDir();
  await using qemu = await startQemuCommand([
    "--lease=52:54:00:00:00:01=192.168.86.7",
    "--domain=domain.test",
    "--search=first.test,second.test",
    "--boot-file=uefi=for-uefi",
    "--boot-file=for-others",
    `--tftp=${dir.path}`,
    `--pcap=${dir.path}/capture`,
  ]);
  assert.equal((await qemu.plugIn({ mac: "52:54:00:00:00:01" })).address, "192.168.86.7");
  const frames = readFileSync(`${dir.path}/capture`);
  for (const text of ["domain.test", "\x05first\x04test", "\x06second", "for-others"]) {
    assert.ok(frames.includes(text), text);
  }
  assert.ok(!frames.includes("for-uefi"));
});

Deno.test("--https serves ca.pem on any upstream, and says where it has no effect", async () => {
  for (const upstream of ["direct", "fetch"]) {
    await using qemu = await startQemuCommand(["--https", `--upstream=${upstream}`, "--only="]);
    assert.match(await textAt(await qemu.plugIn(), CA_URL), /^-----BEGIN CERTIFICATE-----/);
    assert.equal(qemu.output.stdout.includes("No traffic goes by fetch"), upstream === "direct");
  }
});

Deno.test("--ca makes one private file for starts at once, and reads it as editors save it", async () => {
  using dir = tempDir();
  const path = `${dir.path}/ca`;
  const certificates = await Promise.all([1, 2, 3].map(() => certificateOf(`--ca=${path}`)));
  assert.equal(new Set(certificates).size, 1);
  assert.deepEqual(readdirSync(dir.path), ["ca"]);
  assert.equal(statSync(path).mode & 0o777, 0o600);

  const text = JSON.stringify(JSON.parse(readFileSync(path, "utf8")), null, 2).replaceAll(
    "\n",
    "\r\n",
  );
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const marked = `\ufeff${text}`;
  const withCrlfInside = text.replaceAll("\\n", "\\r\\n");
  for (
    const saved of [withCrlfInside, marked, utf16(marked), utf16(marked).swap16(), utf16(text)]
  ) {
    writeFileSync(path, saved);
    assert.equal(await certificateOf(`--ca=${path}`), certificates[0]);
  }
});

Deno.test("a damaged --ca file is refused, left alone and not quoted", async () => {
  using dir = tempDir();
  const path = `${dir.path}/ca`;
  await certificateOf(`--ca=${path}`);
  const whole = readFileSync(path, "utf8");
  const state = JSON.parse(whole);
  const cases = [
    ["", "the file is empty"],
    [whole.slice(0, -20), "the file is not valid JSON"],
    [`x${state.privateKey}`, "the file is not valid JSON"],
    ["0\x82\x01 as DER and PKCS #12 start", "Name a new file"],
    [state.certificate, "is PEM"],
    [`Bag Attributes\r\n-----BEGIN PRIVATE KEY-----\r\n${state.privateKey}`, "is PEM"],
    [JSON.stringify({ ...state, version: 2 }), "version"],
    [JSON.stringify({ ...state, privateKey: state.privateKey.slice(0, 30) }), "damaged"],
  ];
  for (const [text, reason] of cases) {
    writeFileSync(path, text);
    const { code, stderr } = await start([...GUESTWIRE, "qemu", "--port=0", "--ca", path]).exited;
    assert.match(
      stderr,
      new RegExp(`^guestwire: Cannot use the authority in .*: .*${reason}.*\n$`),
    );
    assert.ok(!stderr.includes(state.privateKey.slice(0, 8)));
    assert.deepEqual([code, readFileSync(path, "utf8")], [1, text]);
  }
});

Deno.test("--dns with a bare address keeps its meaning, and warns", async () => {
  await using qemu = await startQemuCommand(["--dns=192.0.2.53"]);
  assert.deepEqual(await (await qemu.plugIn()).lookup("any.test"), ["192.0.2.53"]);
  await qemu.expect(/use --dns udp:\/\/192\.0\.2\.53/);
});

Deno.test("--ca warns when a new file for the key is named like a certificate", async () => {
  using dir = tempDir();
  const warningsOn = async (name) =>
    (await (await startQemuCommand([`--ca=${dir.path}/${name}`])).stop("SIGTERM")).stderr;
  assert.match(await warningsOn("ca.CRT"), /^guestwire: .*ca\.CRT .* holds .* private key.*\n$/);
  assert.deepEqual([await warningsOn("ca.CRT"), await warningsOn("ca.json")], ["", ""]);
});

Deno.test("--subnet moves the gateway and its leases, and --publish can name either guest", async () => {
  await using qemu = await startQemuCommand([
    "--subnet=10.0.2.0/24",
    "--lease=52:54:00:00:00:01=10.0.2.7",
    "--publish=0:10.0.2.7:80,127.0.0.1:0:10.0.2.100:80",
  ]);
  assert.match(qemu.output.stdout, /The gateway 10\.0\.2\.1 is ready/);
  for (const guest of [await qemu.plugIn({ mac: "52:54:00:00:00:01" }), await qemu.plugIn()]) {
    guest.serve({}, () => new Response(guest.address));
  }
  const ports = qemu.output.stdout.match(/\d+(?= leads to)/g);
  const pages = ports.map(async (port) => await (await fetch(`http://127.0.0.1:${port}/`)).text());
  assert.deepEqual(await Promise.all(pages), ["10.0.2.7", "10.0.2.100"]);
});

Deno.test("a name in --only goes where --dns says, though the DNS server is in no list", async () => {
  await using site = serveHello();
  using dns = await serveDns("127.0.0.1");
  await using qemu = await startQemuCommand([dns.flag, "--allow=127.0.0.1", "--only=db.test"]);
  assert.equal(await textAt(await qemu.plugIn(), `http://db.test:${site.addr.port}/`), "hello");
});

Deno.test("--cors-proxy takes a prefix for any proxy, and guestwire+URL for ours", async () => {
  await using site = serveHello();
  const url = `http://127.0.0.1:${site.addr.port}/`;
  async function textThrough(proxy) {
    const flags = ["--upstream=fetch", "--allow=127.0.0.1", `--cors-proxy=${proxy}`];
    await using qemu = await startQemuCommand(flags);
    return await textAt(await qemu.plugIn(), url);
  }
  const echo = (request) => new Response(new URL(request.url).searchParams.get("url"));
  await using plain = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, echo);
  assert.equal(await textThrough(`http://127.0.0.1:${plain.addr.port}/?url=`), url);

  await using ours = start([
    ...GUESTWIRE,
    "cors-proxy",
    "--port=0",
    "--allow=127.0.0.1",
    "--log",
  ]);
  const [address] = await ours.expect(/http:\S+/);
  assert.equal(await textThrough(`guestwire+${address}`), "hello");
  await ours.expect(/request GET http:\/\/127\.0\.0\.1/);
});

Deno.test("--ipv6 gives a guest an address, which the lists, the log and the trace all know", async () => {
  await using site = serveHello();
  const { port } = site.addr;
  const lists = ["--allow=127.0.0.1", "--deny=2001:db8::/32:80-90"];
  await using qemu = await startQemuCommand(["--ipv6", ...lists, "--log", "--trace"]);
  const guest = await qemu.plugIn({ ipv6: ipv6Support() });
  await guest.requestIpv6Address();
  assert.equal(await textAt(guest, `http://[2001:2::127.0.0.1]:${port}/`), "hello");
  await assert.rejects(guest.connect({ hostname: "2001:db8:0::1", port: 85 }));
  await qemu.expect(/^refused.*\n/m);
  assert.deepEqual(logOf(qemu), [
    `opened tcp 127.0.0.1:${port}`,
    "refused tcp [2001:db8::1]:85: deny 2001:db8::/32:80-90",
  ]);
  assert.match(qemu.output.stdout, /<- ICMPv6 .* router advertisement, .* NAT64 2001:2::\/96/);
});

Deno.test("flags that IPv6 rules out, or that need it, are mistakes", async () => {
  for (const flags of [["--ipv6", "--mtu=1279"], ["--publish=0:[fd00::1]:80"]]) {
    const { code, stderr } = await start([...GUESTWIRE, "qemu", "--port=0", ...flags]).exited;
    assert.match(stderr, /--ipv6/);
    assert.equal(code, 2);
  }
});
