import assert from "node:assert/strict";
import { existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { guestwireOnNode, serveHello, startQemuCommand, textAt } from "../support/cli.ts";
import { GUESTWIRE, run, start, tempDir } from "../support/process.ts";

/** Resolves once the other end has closed or reset `connection`. */
const endOf = (connection) => connection.readable.pipeTo(new WritableStream()).catch(() => {});

for (const runtime of ["Deno", "Node"]) {
  const programIn = (dir) => runtime === "Node" ? guestwireOnNode(dir.path) : GUESTWIRE;

  Deno.test(`qemu on ${runtime} keeps a private socket, replaces a stale one and spares a live one`, async () => {
    using dir = tempDir();
    const program = ["sh", "-c", 'umask 0; exec "$@"', "-", ...await programIn(dir)];
    const path = `${dir.path}/net`;
    const flags = [`--socket=${path}`, `--pcap=${dir.path}/capture`];
    await (await startQemuCommand(flags, program)).stop("SIGKILL");
    assert.ok(existsSync(path));

    await using first = await startQemuCommand(flags, program);
    assert.equal(statSync(path).mode & 0o777, 0o600);
    await first.plugIn();
    const captured = statSync(`${dir.path}/capture`).size;
    const second = await start([...program, "qemu", ...flags]).exited;
    assert.equal(second.code, 1);
    assert.match(second.stderr, /^guestwire: Cannot listen at .*net: another program is listening/);
    assert.ok(statSync(`${dir.path}/capture`).size >= captured);
    await first.plugIn();

    const { code, stderr } = await first.stop("SIGTERM");
    assert.deepEqual([code, stderr, existsSync(path)], [0, "", false]);
  });

  Deno.test(`qemu on ${runtime} says when its socket's folder is missing`, async () => {
    using dir = tempDir();
    const command = [...await programIn(dir), "qemu", `--socket=${dir.path}/none/net`];
    const { code, stderr } = await start(command).exited;
    assert.match(stderr, /none\/net: its folder is missing/);
    assert.equal(code, 1);
  });

  Deno.test(`qemu on ${runtime} carries megabytes both ways, whatever another client sends`, async () => {
    using dir = tempDir();
    const echo = async (request) => new Response(await request.bytes());
    await using site = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, echo);
    const { port } = site.addr;
    await using qemu = await startQemuCommand([`--host-port=${port}`], await programIn(dir));
    const guest = await qemu.plugIn();

    const browser = await qemu.connect();
    await browser.write(new TextEncoder().encode("GET / HTTP/1.1\r\n\r\n"));
    await endOf(browser);
    await qemu.expect(/QEMU's stream: bad frame length: 1195725856/);
    const cut = await qemu.connect();
    await cut.write(Uint8Array.of(0, 0, 0, 60, 1, 2));
    cut.close();
    await qemu.expect(/cut 6 bytes into a frame/);

    const body = new Uint8Array(4 << 20).map((_, at) => at % 251);
    const url = `http://host.guestwire.internal:${port}/`;
    assert.deepEqual(await (await guest.fetch(url, { method: "POST", body })).bytes(), body);
  });
}

Deno.test("qemu leaves alone a file or a link where its socket should go", async () => {
  using dir = tempDir();
  writeFileSync(`${dir.path}/file`, "precious");
  symlinkSync("file", `${dir.path}/link`);
  for (const name of ["file", "link", "."]) {
    const path = `${dir.path}/${name}`;
    const { code, stderr } = await start([...GUESTWIRE, "qemu", "--socket", path]).exited;
    assert.match(stderr, /a file is there that is not a socket/);
    assert.equal(code, 1);
  }
  assert.equal(readFileSync(`${dir.path}/link`, "utf8"), "precious");
});

Deno.test("qemu prints flags that a shell and QEMU read back as the path", async () => {
  using dir = tempDir();
  await using qemu = await startQemuCommand([`--socket=${dir.path}/a,b 'c' $d`, "--mtu=9000"]);
  const [printed] = /-netdev .*/.exec(qemu.output.stdout);
  assert.deepEqual((await run(["sh", "-c", `printf '%s\\n' ${printed}`])).trim().split("\n"), [
    "-netdev",
    `stream,id=net0,server=off,addr.type=unix,addr.path=${dir.path}/a,,b 'c' $d`,
    "-device",
    "virtio-net-pci,netdev=net0,host_mtu=9000",
  ]);
});

Deno.test("qemu's machines share a LAN unless they are isolated", async () => {
  for (const flags of [[], ["--isolate"]]) {
    await using qemu = await startQemuCommand(flags);
    const [server, client] = [await qemu.plugIn(), await qemu.plugIn()];
    assert.equal(qemu.output.stdout.includes("add a mac="), flags.length === 0);
    server.serve({}, () => new Response("hello"));
    const visit = textAt(client, `http://${server.address}/`);
    if (flags.length === 0) assert.equal(await visit, "hello");
    else await assert.rejects(visit, { name: "NetworkError", code: "unreachable" });
  }
});

Deno.test("a machine that restarts gets its address again, and its way out", async () => {
  await using site = serveHello();
  const { port } = site.addr;
  await using qemu = await startQemuCommand([`--host-port=${port}`]);
  await qemu.plugIn();
  for (let boot = 0; boot < 2; boot++) {
    using guest = await qemu.plugIn({ mac: "52:54:00:12:34:56" });
    assert.equal(guest.address, "192.168.86.101");
    assert.equal(await textAt(guest, `http://host.guestwire.internal:${port}/`), "hello");
  }
});

Deno.test("at --max-clients a silent client gives way, and a machine at work does not", async () => {
  await using qemu = await startQemuCommand(["--max-clients=2"]);
  const first = await qemu.plugIn();
  const silent = await qemu.connect();
  const second = await qemu.plugIn();
  await endOf(silent);
  await endOf(await qemu.connect());
  await qemu.expect(/The limit of 2 clients is reached/);
  first.serve({}, () => new Response("hello"));
  assert.equal(await textAt(second, `http://${first.address}/`), "hello");
});

for (const runtime of ["Deno", "Node"]) {
  for (const transport of ["port", "socket"]) {
    Deno.test(`qemu on ${runtime} says that it is out of descriptors, and its ${transport} recovers`, async () => {
      using dir = tempDir();
      const guestwire = runtime === "Node" ? await guestwireOnNode(dir.path) : GUESTWIRE;
      const flags = transport === "socket" ? [`--socket=${dir.path}/net`] : [];
      await using qemu = await startQemuCommand(flags, ["prlimit", "--nofile=100", ...guestwire]);
      const crowd = [];
      while (crowd.length < 120) crowd.push(await qemu.connect());
      await qemu.expect(/Out of file descriptors/);
      for (const connection of crowd) connection.close();
      // Node turns away whoever comes before it has seen the crowd leave.
      for (let tries = 1; !await qemu.plugIn().catch(() => false); tries++) assert.ok(tries < 10);
    });
  }
}
