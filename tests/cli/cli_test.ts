import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { COMMANDS } from "../../cli/_commands.ts";
import { GUESTWIRE, run, start, tempDir } from "../support/process.ts";

const guestwire = (...args) => start([...GUESTWIRE, ...args]);
const serve = (handler) => Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);

Deno.test("demo shows DHCP, DNS, TCP and HTTP, and captures them", async () => {
  using dir = tempDir();
  const output = await run([...GUESTWIRE, "demo", `--pcap=${dir.path}/demo.pcap`]);
  assert.match(
    output,
    /DHCP ack[^]*DNS[^]*\[SYN,ACK\][^]*GET \/ HTTP\/1.1[^]*FIN[^]*Hello from a real/,
  );
  assert.ok(readFileSync(`${dir.path}/demo.pcap`).includes("Hello from a real"));
});

Deno.test("demo fetches a URL through each upstream, once allowed, and keeps its text inert", async () => {
  await using site = serve(() => new Response("red \x1b[31m text"));
  await using wisp = guestwire("wisp-server", "--port=0", "--allow=127.0.0.1");
  const url = `http://127.0.0.1:${site.addr.port}/`;
  const [wispUrl] = await wisp.expect(/ws:\S+/);
  for (
    const flags of [["--upstream=fetch"], ["--upstream=direct"], [
      `--route=${site.addr.port}=${wispUrl}`,
    ]]
  ) {
    const output = await run([...GUESTWIRE, "demo", url, "--allow=127.0.0.0/8", ...flags]);
    assert.ok(output.endsWith("  red \\x1b[31m text\n") && !output.includes("\x1b"), output);
  }
  const refused = await guestwire("demo", url).exited;
  assert.equal(refused.code, 1);
  assert.match(refused.stdout, /403 Forbidden/);
});

Deno.test("SIGINT ends a demo whose fetch never answers", async () => {
  using site = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using demo = guestwire("demo", `127.0.0.1:${site.addr.port}`, "--allow=127.0.0.1");
  using _silent = await site.accept();
  const { code, stderr } = await demo.stop("SIGINT");
  assert.deepEqual([code, stderr], [1, "guestwire: Interrupted\n"]);
});

Deno.test("every command has help, and the manual has every flag", async () => {
  const manual = ["reference/cli.md", "guides/servers.md"]
    .map((page) => readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8")).join();
  const overview = await run([...GUESTWIRE, "--help"]);
  for (const command of COMMANDS.keys()) {
    assert.ok(overview.includes(`\n  ${command} `));
    const flags = (await run([...GUESTWIRE, command, "--help"])).match(/^ {2}--[\w-]+/gm) ?? [];
    assert.equal(flags.includes("  --allow"), command !== "trace");
    for (const flag of flags) assert.ok(manual.includes(`\`${flag.trim()}`), flag);
  }
});

Deno.test("a mistake on the command line is named, with status 2", async () => {
  const cases = [
    [["launch"], /Unknown command 'launch'/],
    [["quemu"], /Did you mean 'qemu'\?/],
    [["help", "realy"], /Did you mean 'relay'\?/],
    [["qemu"], /either --socket PATH or --port N/],
    [["qemu", "--port=0", "--socket=x"], /either --socket PATH or --port N/],
    [["demo", "--fast"], /Unknown option '--fast'/],
    [["demo", "--mtu"], /--mtu.*missing/],
    [["demo", "--mtu=100"], /--mtu takes a whole number from 576 to 65520, not '100'/],
    [["demo", "--mtu=1e3"], /--mtu takes/],
    [["demo", "--upstream=carrier-pigeon"], /--upstream takes fetch, direct or/],
    [["demo", "--allow=10.0.0.0/99"], /--allow: .*10\.0\.0\.0\/99/],
    [["demo", "--dns=what"], /--dns takes/],
    [["demo", "--dns=1.2.3"], /--dns: /],
    [["demo", "--limit=maxThings=1"], /--limit: .*maxThings/],
    [["demo", "--route=80"], /--route takes MATCH=KIND/],
    [["demo", "ftp://a.test/"], /not an http or https URL/],
    [["tap", "--publish=80"], /--publish takes HOSTPORT:GUESTPORT/],
    [["tap", "tap0"], /Unexpected argument 'tap0'/],
    [["relay", "--port=70000"], /--port takes/],
    [["wisp-server", "--password="], /password is empty/],
    [["wisp-server", "--upstream=ws://127.0.0.1:1/", "--allow=\x1b[2J/"], /--allow: .*\\x1b/],
  ];
  for (const [args, message] of cases) {
    const { code, stderr } = await guestwire(...args).exited;
    assert.match(stderr, message);
    assert.match(stderr, /^guestwire: .*\nTry 'guestwire.* --help'\.\n$/);
    assert.equal(code, 2);
  }
});

Deno.test("a mistake is found before any file is made", async () => {
  using dir = tempDir();
  const files = ["ca", "state", "pcap", "socket"].map((flag) => `--${flag}=${dir.path}/${flag}`);
  const cases = [
    ["--publish=80", /--publish takes/],
    ["--lease=52:54:00:00:00:01=10.0.0.1", /--lease: .*10\.0\.0\.1/],
    ["--search=a..test", /--search: .*a\.\.test/],
    ["--boot-server=here", /--boot-server: /],
    [`--tftp=${dir.path}/none`, /--tftp: .*not a folder/],
    [`--pcap=${dir.path}/./ca`, /a file of its own/],
  ];
  for (const [mistake, message] of cases) {
    const { code, stderr } = await guestwire("qemu", ...files, mistake).exited;
    assert.match(stderr, message);
    assert.deepEqual([code, readdirSync(dir.path)], [2, []]);
  }
});

Deno.test("a port in use, or a capture that cannot be made, is one clear line", async () => {
  await using taken = serve(() => new Response());
  const { port } = taken.addr;
  const inUse = `guestwire: Cannot listen on 127.0.0.1:${port}: the port is already in use\n`;
  for (
    const args of [["wisp-server", `--port=${port}`], ["relay", `--port=${port}`], [
      "relay",
      "--port=0",
      `--publish=${port}:22`,
    ]]
  ) {
    const { code, stderr } = await guestwire(...args).exited;
    assert.deepEqual([code, stderr], [1, inUse]);
  }
  const { stderr } = await guestwire("demo", "--pcap=no/such/folder/x.pcap").exited;
  assert.match(stderr, /^guestwire: Cannot write the capture no\/such\/folder\/x.pcap: .*\n$/);
});

Deno.test("a damaged saved state is refused and left as it was", async () => {
  using dir = tempDir();
  const path = `${dir.path}/state.json`;
  for (
    const text of [
      '{"version":1,"lea',
      "null",
      '{"version":2}',
      '{"version":1,"leases":[["x"]],"names":[]}',
    ]
  ) {
    writeFileSync(path, text);
    const { code, stderr } = await guestwire("tap", `--state=${path}`).exited;
    assert.equal(code, 1);
    assert.match(stderr, /^guestwire: Cannot use the saved state .*state\.json: .+\n$/);
    assert.equal(readFileSync(path, "utf8"), text);
  }
});
