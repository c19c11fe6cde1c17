import assert from "node:assert/strict";
import { BOOT_FLAGS, GATEWAY_FLAGS, GUEST_FLAGS, UPSTREAM_FLAGS } from "./_flags.ts";
import { frontDoorOptions } from "./_server.ts";
import { SERVER_FLAG_SPECS } from "./_server_flags.ts";
import { parseArguments } from "./_parse.ts";
import { UsageError } from "./_usage_error.ts";

const SERVER_FLAGS = Object.keys(SERVER_FLAG_SPECS);
const flags = [UPSTREAM_FLAGS, GATEWAY_FLAGS, GUEST_FLAGS, BOOT_FLAGS, SERVER_FLAGS, "socket"];
const PLAIN = { flags: flags.flat() };
const RUNNER = { ...PLAIN, operand: { name: "COMMAND", kind: "command" } };
const READER = { ...PLAIN, operand: { name: "FILE", kind: "required" } };

const flagsOf = (...args) => parseArguments(PLAIN, args).flags;

function assertMistake(args, message, command = PLAIN) {
  assert.throws(() => parseArguments(command, args), (error) => {
    assert.match(error.message, message);
    return error instanceof UsageError;
  });
}

Deno.test("lists take commas and repeats, and only --only may be empty", () => {
  const { allow, only } = flagsOf("--allow=a.test, 10.0.0.0/8,", "--allow", "[::1]:80", "--only=");
  assert.deepEqual([allow, only], [["a.test", "10.0.0.0/8", "[::1]:80"], []]);
  assert.deepEqual(flagsOf("--only", "", "--only", "a.test").only, ["a.test"]);
  assert.equal(flagsOf().only, undefined);
  assertMistake(["--deny="], /^--deny: the list is empty/);
  assertMistake(["--only=a.test,http://b.test"], /^--only: .*http:\/\/b\.test/);
});

Deno.test("--route takes lists of matches and of routes", () => {
  assert.deepEqual(flagsOf("--route=80,8080,*.a.test=fetch,b.test:22=direct").route, [
    {
      matches: [{ port: 80 }, { port: 8080 }, { hostname: "*.a.test" }],
      kind: "fetch",
    },
    { matches: [{ hostname: "b.test:22" }], kind: "direct" },
  ]);
  const [{ kind }] = flagsOf("--route=22=wisps://me:a,b%40@w.test/?x=1,2").route;
  assert.equal(kind.url.href, "wss://w.test/?x=1,2");
  assert.deepEqual(kind.credentials, { username: "me", password: "a,b@" });
  assertMistake(["--route=80,0=fetch"], /^--route takes a whole number from 1/);
});

Deno.test("a Wisp URL has four spellings, and a bad one does not show its password", () => {
  const schemes = { ws: "ws:", wss: "wss:", wisp: "ws:", wisps: "wss:" };
  for (const [typed, meant] of Object.entries(schemes)) {
    assert.equal(flagsOf(`--upstream=${typed}://w.test/`).upstream.url.protocol, meant);
  }
  assertMistake(["--upstream=wisp://me:secret@/"], /not 'wisp:\/\/\/'$/);
  assertMistake(
    ["--upstream=wsip://me:secret@w.test"],
    /not 'wsip:\/\/w.test'. Did you mean 'wisp:/,
  );
});

Deno.test("sizes and times take units", () => {
  const valueOf = (name, text) => flagsOf(`--limit=${name}=${text}`).limit[0][1];
  const sizes = {
    "4096": 4096,
    "4k": 4096,
    "64M": 2 ** 26,
    "64MiB": 2 ** 26,
    "1.5 GB": 3 * 2 ** 29,
  };
  for (const [text, bytes] of Object.entries(sizes)) {
    assert.equal(valueOf("maxMemorySize", text), bytes);
  }
  const times = { "250": 250, "250ms": 250, "1.5s": 1500, "2m": 120_000, "1h": 3_600_000 };
  for (const [text, ms] of Object.entries(times)) assert.equal(valueOf("udpIdleMs", text), ms);
  assert.equal(flagsOf("--max-message-size=2M")["max-message-size"], 2 << 20);
  for (const text of ["0", "1.5", "M", "-1", "1e3", "30s", "5ib", "1constructor", "9999999999G"]) {
    assertMistake([`--limit=maxMemorySize=${text}`], /^--limit takes a size/);
  }
  assertMistake(["--limit=udpIdleMs=64K"], /^--limit takes a time/);
  assertMistake(["--limit=maxConnections=1k"], /^--limit takes a whole number/);
});

Deno.test("a wrong name is answered with the nearest right one, if one is near", () => {
  const cases = {
    "--alow=a.test": "--allow",
    "--hostport=1": "--host-port",
    "-trace": "--trace",
    "--cors": "--cors-proxy",
    "--upstream=fecth": "fetch",
    "--route=80=drect": "direct",
    "--dns=standin": "stand-in",
    "--dns=192.0.2.1:5353": "udp://192.0.2.1:5353",
    "--limit=max-connections=1": "maxConnections",
    "--limit=maxMemory=1": "maxMemorySize",
    "--boot-file=efi=a": "uefi",
  };
  for (const [arg, right] of Object.entries(cases)) {
    assertMistake([arg], new RegExp(`\\. Did you mean '${right}'\\?$`));
  }
  assertMistake(["--zebra"], /^Unknown option '--zebra'$/);
  assertMistake(["--limit=toString=1"], /The limits are maxMemorySize, /);
});

Deno.test("a flag's value is neither missing, empty nor unasked for", () => {
  assertMistake(["--pcap", "--trace"], /^--pcap takes FILE, which is missing/);
  assertMistake(["--ca="], /^--ca: the value is empty/);
  assertMistake(["--https=false"], /^--https takes no value/);
  assertMistake(["--publish=53:53/sctp"], /^--publish takes HOSTPORT:GUESTPORT/);
  assertMistake(["--origin=example.com"], /^--origin takes a site/);
  assertMistake([`--socket=${"x".repeat(108)}`], /^--socket takes a path of at most/);
  assert.equal(flagsOf("--password=-x").password, "-x");
  assert.equal(flagsOf("--socket=80").socket, "./80");
});

Deno.test("nothing in a command is a flag, not even --help", () => {
  const command = ["ls", "--help", "--", "--log", ""];
  for (const args of [["--trace", "--", ...command], ["--trace", ...command]]) {
    assert.deepEqual(parseArguments(RUNNER, args), { flags: { trace: true }, operands: command });
  }
  assert.deepEqual(parseArguments(RUNNER, ["--", "-h"]).operands, ["-h"]);
  assert.equal(parseArguments(RUNNER, ["--zebra", "--help", "--", "ls"]), "help");
  assertMistake(["--log", "--"], /^COMMAND is missing/, RUNNER);
  assertMistake(["--only", "--", "ls"], /^--only takes DESTINATION, which is missing/, RUNNER);
});

Deno.test("a required operand is there once", () => {
  assert.deepEqual(parseArguments(READER, ["-", "--log"]).operands, ["-"]);
  assertMistake([], /^FILE is missing/, READER);
  assertMistake(["a", "b"], /^Unexpected argument 'b'/, READER);
});

Deno.test("--route takes ranges of ports, and the lists' destinations", () => {
  const [{ matches: [range, ...others] }] =
    flagsOf("--route=80-90,10.0.0.0/8,[fd00::1]:1-9=fetch").route;
  assert.deepEqual([79, 80, 90, 91].filter((port) => range.when({ port })), [80, 90]);
  assert.deepEqual(others, [{ hostname: "10.0.0.0/8" }, { hostname: "[fd00::1]:1-9" }]);
  for (const match of ["90-80", "80-", "a.*.test", "a.test:0"]) {
    assertMistake([`--route=${match}=fetch`], /^--route takes a port, a range/);
  }
});

Deno.test("--subnet gives the gateway the first address, or the one that is named", () => {
  const cases = [
    ["10.0.2.0/24", "10.0.2.1", "255.255.255.0"],
    ["10.0.2.2/24", "10.0.2.2", "255.255.255.0"],
    ["172.16.0.0/12", "172.16.0.1", "255.240.0.0"],
    ["192.168.1.4/30", "192.168.1.5", "255.255.255.252"],
  ];
  for (const [text, ...expected] of cases) {
    const { address, netmask } = flagsOf(`--subnet=${text}`).subnet;
    assert.deepEqual([address, netmask], expected);
  }
  const mistakes = "10.0.2.0 10.0.2.0/31 10.0.0.0/7 10.2/16 fd00::/8 10.0.2.255/24 127.0.1.0/24 " +
    "198.0.0.0/8 198.19.0.0/24 224.0.0.0/24";
  for (const text of mistakes.split(" ")) assertMistake([`--subnet=${text}`], /^--subnet/);
});

Deno.test("--publish takes an address of either family on either side", () => {
  const cases = [
    ["8080:80", undefined, undefined],
    ["::1:8080:80", "::1", undefined],
    ["8080:10.0.2.7:80/udp", undefined, "10.0.2.7"],
    ["0.0.0.0:8080:10.0.2.7:80", "0.0.0.0", "10.0.2.7"],
    ["[::1]:8080:[FD00:0::1:2]:80", "::1", "fd00::1:2"],
  ];
  for (const [text, ...addresses] of cases) {
    const [{ hostname, guestAddress, port, guestPort }] = flagsOf(`--publish=${text}`).publish;
    assert.deepEqual([hostname, guestAddress, port, guestPort], [...addresses, 8080, 80]);
  }
  for (const guest of ["10.0.2", "10.0.2.300", "[a]", "vm"]) {
    assertMistake([`--publish=8080:${guest}:80`], /^--publish takes/);
  }
});

Deno.test("each of a server's limits reaches its front door", () => {
  const { onError: _, ...options } = frontDoorOptions(flagsOf(
    "--password=p",
    "--origin=https://a.test",
    "--trusted-proxy=10.0.0.0/8",
    "--max-clients=4",
    "--max-clients-per-address=3",
    "--max-streams-per-second=5",
    "--max-bytes-per-second=2K",
    "--shutdown-timeout=1m",
  ));
  assert.deepEqual(options, {
    password: "p",
    origins: ["https://a.test"],
    trustedProxies: ["10.0.0.0/8"],
    maxClients: 4,
    maxClientsPerAddress: 3,
    maxStreamsPerSecond: 5,
    maxBytesPerSecond: 2048,
    shutdownMs: 60_000,
  });
});
