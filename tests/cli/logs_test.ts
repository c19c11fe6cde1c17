// `--log`, `--log-file` and the warnings, seen from a guest of `guestwire qemu`.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { encodeDns } from "../../dns/mod.ts";
import { serveDns, serveHello, startQemuCommand, textAt } from "../support/cli.ts";
import { GUESTWIRE, run, start, tempDir } from "../support/process.ts";

const eventsIn = (path) => readFileSync(path, "utf8").split("\n").slice(0, -1).map(JSON.parse);

/** The lines that the command writes to standard error, while a guest does its `work`. */
async function warningsOf(flags, work) {
  await using qemu = await startQemuCommand(flags);
  await work?.(await qemu.plugIn());
  return (await qemu.stop("SIGTERM")).stderr.split("\n").slice(0, -1);
}

Deno.test("--log-file appends the gateway's events as lines of JSON, whatever a guest says", async () => {
  using dir = tempDir();
  const path = `${dir.path}/log`;
  writeFileSync(path, '{"event":"earlier"}\n');
  await using site = serveHello();
  const { port } = site.addr;
  await using qemu = await startQemuCommand([
    `--host-port=${port}`,
    "--only=",
    `--log-file=${path}`,
  ]);
  const guest = await qemu.plugIn();
  await textAt(guest, `http://host.guestwire.internal:${port}/`);
  const flow = await guest.connectUdp({ hostname: "192.168.86.1", port: 53 });
  const questions = [{ name: 'a"}\n\x1b\u009b\u2028.test', type: "A" }];
  await flow.writable.getWriter().write(encodeDns({ id: 1, questions }));
  await flow.readable.getReader().read();
  assert.doesNotMatch((await qemu.stop("SIGTERM")).stdout, /opened|refused/);

  assert.match(readFileSync(path, "utf8"), /^[ -~\n]+$/);
  const [earlier, ...events] = eventsIn(path);
  assert.equal(earlier.event, "earlier");
  for (const { version, time } of events) {
    assert.deepEqual([version, new Date(time).toISOString()], [1, time]);
  }
  const first = (name) => events.find(({ event }) => event === name);
  assert.equal(first("neighbor").address, guest.address);
  assert.deepEqual(first("open").localAddress, { hostname: "host.guestwire.internal", port });
  assert.deepEqual([first("dial").port, first("dial").cause], [port, undefined]);
  assert.ok(first("close").bytesSent > 0);
  assert.match(first("refusal").hostname, /^a"}.+\.test$/s);
});

Deno.test("a full disk costs the log whole lines, which it counts, and costs the guest nothing", async () => {
  using dir = tempDir();
  const path = `${dir.path}/log`;
  // A limit on a file's size cuts a write short, just as a full disk does.
  const program = ["sh", "-c", 'trap "" XFSZ; exec "$@"', "-", ...GUESTWIRE];
  await using qemu = await startQemuCommand(["--only=", `--log-file=${path}`], program);
  const guest = await qemu.plugIn();
  const limit = (size) => run(["prlimit", `--pid=${qemu.pid}`, `--fsize=${size}:`]);
  await limit(1000);
  for (let count = 0; count < 20; count++) await assert.rejects(guest.lookup(`n${count}.test`));
  const kept = eventsIn(path).filter(({ event }) => event === "refusal").length;
  await limit("unlimited");
  await assert.rejects(guest.lookup("last.test"));
  const [lost, last] = eventsIn(path).slice(-2);
  assert.deepEqual([lost.event, lost.count, last.hostname], ["lost", 20 - kept, "last.test"]);
  const { code, stderr } = await qemu.stop("SIGTERM");
  assert.match(stderr, /^guestwire: Cannot write the log .*\n$/);
  assert.equal(code, 0);
});

Deno.test("a log that cannot be opened stops the command", async () => {
  using dir = tempDir();
  const { code, stderr } = await start([...GUESTWIRE, "demo", `--log-file=${dir.path}`]).exited;
  assert.match(stderr, /^guestwire: Cannot write the log /);
  assert.equal(code, 1);
});

Deno.test("both logs show a fetched request without its query, and a failed handshake", async () => {
  using dir = tempDir();
  await using site = serveHello();
  const flags = ["--upstream=fetch", "--https", "--allow=127.0.0.1", "--log"];
  await using qemu = await startQemuCommand([...flags, `--log-file=${dir.path}/log`]);
  const guest = await qemu.plugIn();
  const url = `http://127.0.0.1:${site.addr.port}/page`;
  await textAt(guest, `${url}?token=secret`);
  await qemu.expect(new RegExp(`^request GET ${url}: 200$`, "m"));
  const { writable } = await guest.connect({ hostname: "site.test", port: 443 });
  await writable.getWriter().write(Uint8Array.of(22, 3, 1, 0, 4, 1, 0, 0, 0)); // an empty hello
  await qemu.expect(/^failed tls site\.test:443: ./m);
  const events = eventsIn(`${dir.path}/log`);
  const { method, status, url: loggedUrl } = events.find(({ event }) => event === "request");
  assert.deepEqual([method, loggedUrl, status], ["GET", url, 200]);
  assert.equal(events.find(({ event }) => event === "tlsFailure").port, 443);
  assert.doesNotMatch(JSON.stringify(events) + qemu.output.stdout, /secret/);
});

Deno.test("a listed name that is refused for being private gets one warning", async () => {
  const [warning, ...others] = await warningsOf(["--only=*.localhost"], async (guest) => {
    for (const name of ["a", "a", "b"]) {
      await assert.rejects(guest.fetch(`http://${name}.localhost/`));
    }
  });
  assert.match(warning, /a\.localhost is in --only.* add --allow \*\.localhost$/);
  assert.deepEqual(others, []);
});

Deno.test("--allow localhost points to --host-port", async () => {
  assert.match(String(await warningsOf(["--allow=LocalHost:3000"])), /Use --host-port 3000/);
  assert.match(String(await warningsOf(["--only=localhost"])), /--only localhost .*--host-port/);
  assert.deepEqual(await warningsOf(["--allow=localhost", "--host-port=3000"]), []);
});

Deno.test("--publish to an address outside the subnet points to --subnet", async () => {
  const publish = "--publish=0:10.0.2.15:22";
  assert.match(String(await warningsOf([publish])), /10\.0\.2\.15, which is outside.*--subnet/);
  assert.deepEqual(await warningsOf([publish, "--subnet=10.0.2.0/24"]), []);
});

Deno.test("a destination on the gateway's subnet points to --subnet, once", async () => {
  const [listed, ...others] = await warningsOf(["--allow=192.168.86.20,192.168.86.21"]);
  assert.match(listed, /192\.168\.86\.20 is on the gateway's own subnet.*--subnet 10\./);
  assert.deepEqual(others, []);
  assert.deepEqual(
    await warningsOf(["--allow=192.168.86.20,10.0.0.0/8", "--subnet=10.0.2.0/24"]),
    [],
  );

  using dns = await serveDns("192.168.86.20");
  const answered = await warningsOf([dns.flag, "--allow=127.0.0.1"], async (guest) => {
    for (const name of ["nas.test", "printer.test"]) await guest.lookup(name);
  });
  assert.equal(answered.length, 1);
  assert.match(answered[0], /nas\.test \(192\.168\.86\.20\) is on the gateway's own subnet/);
});

Deno.test("a route by name that the resolver makes useless gets a warning", async () => {
  const route = "--route=*.a.test,b.test,80,10.0.0.0/8=fetch";
  const warnings = await warningsOf([route, "--dns=system", "--deny=b.test:25"]);
  assert.match(String(warnings), /^guestwire: The --route for \*\.a\.test will .*--dns stand-in$/);
  assert.deepEqual(await warningsOf([route]), []);
});

Deno.test("--help says that --allow restricts nothing", async () => {
  assert.match(await run([...GUESTWIRE, "qemu", "--help"]), /--allow .*restricts nothing/);
});
