// `guestwire run`, as an unprivileged user unless a step says otherwise.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { ORIGIN } from "../support/kernel_guest.ts";
import { DENO, GUESTWIRE } from "../support/process.ts";
import { createRunWorld, NOBODY } from "../support/run_world.ts";

const RUN = `guestwire run --allow ${ORIGIN}`;
/** Prints each signal, and at SIGTERM uses the network and exits with 42. */
const TRAPS = `for signal in INT HUP USR1; do trap "echo got $signal" $signal; done
  trap 'curl -sS http://origin.test/; exit 42' TERM
  echo started $$ $PPID
  while :; do read -rt 0.05 <> <(:); done`;

async function setUp() {
  const network = await createRunWorld();
  const origin = network.world.start([...DENO, "tests/support/run_origin.ts", ORIGIN]);
  await origin.expect(/ready/);
  network.file("traps", TRAPS);
  return { ...network, origin };
}

async function assertPrints(script, stdout, code = 0) {
  assert.deepEqual(await script.exited, { code, stdout, stderr: "" });
}

async function assertFails(script, message, code = 1) {
  const result = await script.exited;
  assert.match(result.stderr, message);
  assert.deepEqual([result.code, result.stdout], [code, ""]);
}

const stateOf = (pid) => {
  try {
    return /^State:\s+(\w)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1];
  } catch {
    return "gone";
  }
};

async function until(condition) {
  for (let tries = 0; !condition(); tries++, await sleep(20)) {
    assert.ok(tries < 1500, `${condition}`);
  }
}

Deno.test("guestwire run is transparent", async (t) => {
  await using network = await setUp();
  const { asNobody, asRoot, file } = network;

  await t.step("streams, ids, the network and the exit code", async () => {
    const script = "cat; id -u; id -g; curl -sS origin.test; echo oops >&2; exit 7";
    const { exited } = asNobody(`echo typed | ${RUN} -- sh -c '${script}'`);
    const stdout = "typed\n65534\n65534\nhello\n";
    assert.deepEqual(await exited, { code: 7, stdout, stderr: "oops\n" });
  });

  await t.step("arguments, environment, signals and descriptors are as without it", async () => {
    file(
      "describe",
      `printf '%q\\n' "$@"; pwd; umask; ls /proc/self/fd; cat <&7
      env | grep -av '^_=' | sort | cat -v
      grep -E '^(SigBlk|Cap(Inh|Prm|Eff|Amb))' /proc/self/status; trap -p
      grep -h flags /proc/self/fdinfo/[012]`,
    );
    const describe = (prefix) =>
      asNobody(`trap '' HUP; umask 027; export ODD=$'\\xff' EMPTY=
        ${prefix} bash describe '' --help '$(id) "a b' $'\\xfe' é 7<<<seven </dev/null 2>&1 | cat`);
    const { stdout } = await describe("env").exited;
    assert.match(stdout, /seven/);
    await assertPrints(describe(`${RUN} --`), stdout);
  });

  await t.step("a command that cannot start gives 126 or 127", async () => {
    await assertFails(
      asNobody(`${RUN} -- no-such`),
      /^guestwire: Cannot run no-such: No such/,
      127,
    );
    await assertFails(asNobody(`${RUN} -- ./traps`), /Permission denied/, 126);
  });

  await t.step("death by a signal is guestwire's death too", async () => {
    for (const signal of ["TERM", "KILL", "SEGV", "PIPE"]) {
      const wait = "import subprocess, signal, sys; " +
        "print(signal.Signals(-subprocess.call(sys.argv[1:])).name)";
      const script = `python3 -c '${wait}' ${RUN} -- sh -c 'kill -${signal} $$'`;
      await assertPrints(asNobody(`ulimit -c 0; ${script}`), `SIG${signal}\n`);
    }
  });

  await t.step("a signal arrives once, whether sent to guestwire or to its group", async () => {
    const script = asNobody(`exec setsid ${RUN} -- bash traps`);
    const [started, , guestwire] = await script.expect(/started (\d+) (\d+)\n/);
    let expected = started;
    // By now Deno would open its debugger on SIGUSR1, and say so.
    await sleep(600);
    for (const target of [-guestwire, +guestwire, -guestwire]) {
      for (const name of ["INT", "HUP", "USR1"]) {
        process.kill(target, `SIG${name}`);
        await script.expect(new RegExp(expected += `got ${name}\n`));
        await sleep(100);
      }
    }
    process.kill(+guestwire, "SIGTERM");
    await assertPrints(script, `${expected}hello\n`, 42);
  });

  await t.step("on a terminal: input, Ctrl-C, Ctrl-Z and fg", async () => {
    await network.world.sh(`mkfifo -m 666 ${network.dir}/keys`);
    const terminal = asNobody(`SHELL=/bin/bash script -qec 'bash --norc' /dev/null <keys`);
    await using keys = await open(`${network.dir}/keys`, "w");
    await keys.write(`${RUN} -- bash -c 'echo name$?; read -r x </dev/tty; echo is $x; . traps'\n`);
    await terminal.expect(/name0/);
    await keys.write("Ada\n");
    const [, command, guestwire] = await terminal.expect(/is Ada\s+started (\d+) (\d+)\s/);
    await keys.write("\x03");
    await terminal.expect(/got INT/);
    // guestwire hears of the key and of the command's stop in either order.
    for (let round = 1; round <= 12; round++) {
      await keys.write("\x1a");
      await until(() => terminal.output.stdout.split("Stopped").length > round);
      assert.deepEqual([command, guestwire].map(stateOf), ["T", "T"]);
      await keys.write(round < 12 ? "fg\n" : "fg; exit\n");
      await sleep(200);
      await until(() => stateOf(command) !== "T");
    }
    process.kill(+guestwire, "SIGTERM");
    const { code, stdout } = await terminal.exited;
    assert.deepEqual([code, stdout.match(/got INT|hello/g)], [42, ["got INT", "hello"]]);
  });

  await t.step("root keeps its access to other users' files", async () => {
    const script = "echo mine >owned; chown 12:34 owned; chmod 600 owned; cat owned";
    await assertPrints(asRoot(`${RUN} -- sh -c '${script}'; stat -c %u:%g owned`), "mine\n12:34\n");
  });
});

Deno.test("guestwire run loses nothing, and leaves nothing", async (t) => {
  await using network = await setUp();
  const { asNobody, origin, file } = network;

  async function assertSank(data) {
    const digest = createHash("sha256").update(data).digest("hex");
    assert.notEqual((await origin.expect(new RegExp(`sank ${digest}|cut`)))[0], "cut");
  }

  await t.step("a slow reader gets all that was sent before the exit", async () => {
    for (const size of [10, 3 << 20, 20 << 20]) {
      const data = randomBytes(size);
      file("data", data);
      await assertPrints(asNobody(`${RUN} -- bash -c 'cat data >/dev/tcp/origin.test/9'`), "");
      await assertSank(data);
    }
  });

  await t.step("also by Wisp", async () => {
    const server = network.world.start([
      ...GUESTWIRE,
      "wisp-server",
      "--port=0",
      `--allow=${ORIGIN}`,
    ]);
    const [url] = await server.expect(/ws:\/\/[\d.:]+\//);
    const data = randomBytes(12 << 20);
    file("data", data);
    const script = `${RUN} --upstream ${url} -- bash -c 'cat data >/dev/tcp/origin.test/9'`;
    await assertPrints(asNobody(script), "");
    await assertSank(data);
  });

  await t.step("and by fetch, for a request whose answer nobody waits for", async () => {
    const request =
      "POST /note HTTP/1.1\\r\\nHost: origin.test\\r\\nContent-Length: 4\\r\\n\\r\\nlast";
    const script = `printf "${request}" >/dev/tcp/origin.test/80`;
    await assertPrints(asNobody(`${RUN} --upstream fetch -- bash -c '${script}'`), "");
    await origin.expect(/posted last/);
  });

  await t.step("a last datagram arrives", async () => {
    await assertPrints(asNobody(`${RUN} -- bash -c 'echo last >/dev/udp/$ORIGIN/9'`), "");
    await origin.expect(/datagram last/);
  });

  await t.step("a peer that never reads is given up, with a warning", async () => {
    const script = `${RUN} -- bash -c 'timeout 2 cat /dev/zero >/dev/tcp/origin.test/8; exit 3'`;
    await assertFails(asNobody(script), /^guestwire: Some of .* was not delivered\n$/, 3);
  });

  await t.step(
    "after SIGKILL the command has no network, and no helper or file stays",
    async () => {
      const inside = `echo started $$ $PPID; until [ -e killed ]; do sleep 0.05; done
      ip -o link | cut -d: -f2; curl -s http://$ORIGIN/; echo curl $?`;
      const script = asNobody(`mkdir tmp; TMPDIR=$PWD/tmp exec ${RUN} -- sh -c '${inside}'`);
      const [started, command, guestwire] = await script.expect(/started (\d+) (\d+)\n/);
      const children = readdirSync("/proc").filter((pid) => parentOf(pid) === guestwire);
      assert.ok(children.includes(command));
      process.kill(+guestwire, "SIGKILL");
      const others = [guestwire, ...children].filter((pid) => pid !== command);
      await until(() => others.every((pid) => ["gone", "Z"].includes(stateOf(pid))));
      await sleep(500);
      file("killed", "");
      await assertPrints(script, `${started} lo\ncurl 7\n`, null);
      assert.deepEqual(readdirSync(`${network.dir}/tmp`), []);
    },
  );
});

function parentOf(pid) {
  try {
    return /^PPid:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1];
  } catch {
    return undefined;
  }
}

Deno.test("guestwire run confines the network", async (t) => {
  await using network = await setUp();
  const { asNobody, asRoot, file } = network;

  await t.step("the lists apply, and --log shows what was reached", async () => {
    const script = `curl -s origin.test; curl -s other.test || echo refused`;
    const { stdout, stderr } = await asNobody(
      `${RUN} --only origin.test --log -- sh -c '${script}'`,
    ).exited;
    assert.equal(stdout, "hello\nrefused\n", stderr);
    assert.match(stderr, /origin\.test[^]*other\.test/);
  });

  await t.step("root cannot return to the network that guestwire is in", async () => {
    // Each way leads only to this test's own namespace, and is first shown to work without `run`.
    file(
      "ways",
      `try() { if "\${@:2}" >/dev/null 2>&1; then echo $1; fi; }
      try proc nsenter --net=/proc/$PPID/ns/net true
      try descriptor nsenter --net=/proc/self/fd/7 true
      try memory dd if=/proc/$PPID/mem count=0
      try device ip link add near type veth peer name far netns $PPID
      try socket test -e /proc/self/fd/8`,
    );
    const ways = (prefix) =>
      asRoot(`${prefix} bash ways 7</proc/self/ns/net 8<>/dev/tcp/$ORIGIN/80; true`);
    await assertPrints(ways(`${RUN} --`), "");
    await assertPrints(ways(""), "proc\ndescriptor\nmemory\ndevice\nsocket\n");
  });

  await t.step("lookups go to the gateway, whatever the host's resolver", async () => {
    file(
      "other-host",
      `cp -a /etc etc; umask 022; mount --bind etc /etc; mount -t tmpfs -o mode=755 run /run
      ln -sf /run/missing /etc/resolv.conf
      echo 'hosts: resolve [!UNAVAIL=return] files' >/etc/nsswitch.conf
      mkdir /run/nscd; python3 -c 'import socket; socket.socket(1).bind("/run/nscd/socket")'
      ${NOBODY} env HOME=$PWD/home-nobody ${RUN} --dns stand-in -- \
        sh -c 'getent ahostsv4 any.test | head -c 7; test -S /run/nscd/socket || echo hidden'
      readlink /etc/resolv.conf`,
    );
    const script = asRoot("unshare --mount bash -e other-host");
    await assertPrints(script, "198.18.hidden\n/run/missing\n");
  });

  await t.step("the gateway's MTU and search list apply, and offload is on", async () => {
    const script = `ip -o link show eth0 | grep -o "mtu [0-9]*"; grep search /etc/resolv.conf
      ip -d link show eth0 | grep -o "vnet_hdr o[nf]*"`;
    const run = asNobody(`${RUN} --mtu 9000 --search a.test,b.test -- sh -c '${script}'`);
    await assertPrints(run, "mtu 9000\nsearch a.test b.test\nvnet_hdr on\n");
  });

  await t.step("a proxy on the host's loopback is dropped, and another kept", async () => {
    const proxies = "http_proxy=http://127.0.0.1:3128/ HTTPS_PROXY=http://proxy.test:3128";
    const script = `${proxies} ${RUN} -- sh -c 'curl -sS origin.test; env | grep -i _proxy'`;
    await assertPrints(asNobody(script), "hello\nHTTPS_PROXY=http://proxy.test:3128\n");
  });

  await t.step("a run works within a run", async () => {
    await assertPrints(asNobody(`${RUN} -- ${RUN} -- curl -sS origin.test`), "hello\n");
  });

  await t.step("what the system forbids is named, with its cure", async () => {
    const changed = (change) =>
      asRoot(`unshare --mount sh -ec 'mount -t tmpfs tun /dev/net; ${change}
        exec ${NOBODY} env HOME=$PWD/home-nobody ${RUN} -- echo ran'`);
    const closed = changed("mknod -m 600 /dev/net/tun c 10 200");
    await assertFails(closed, /Cannot open \/dev\/net\/tun: Permission denied.*chmod 0666/);
    await assertFails(changed("true"), /Cannot open \/dev\/net\/tun: No such.*modprobe tun/);
    // The limit belongs to the user namespace that is made here, not to the machine.
    const limited = `echo 0 >/proc/sys/user/max_user_namespaces; exec ${RUN} -- echo ran`;
    await assertFails(
      asNobody(`unshare --map-root-user sh -ec '${limited}'`),
      /Cannot make a user namespace: .*sysctl -w user.max_user_namespaces=/,
    );
  });
});

Deno.test("with --https, programs trust the authority, and what they trusted before", async (t) => {
  await using network = await createRunWorld();
  const { asNobody, dir, file, world } = network;
  file("blob", "hello\n");
  await world.sh(`cd ${dir}
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=Origin \\
      -keyout root.key -out root.pem
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=origin \\
      -CA root.pem -CAkey root.key -addext subjectAltName=DNS:origin.test \\
      -addext basicConstraints=CA:false -keyout key.pem -out cert.pem`);
  await world.start([...DENO, "tests/support/kernel_origin.ts", ORIGIN, dir]).expect(/ready/);
  const url = "https://origin.test/blob";
  const fetchIt = `fetch("${url}").then(async (got) => console.log((await got.text()).trim()))`;
  const clients = {
    curl: `curl -sS ${url}`,
    git:
      `GIT_TRACE_CURL=1 git ls-remote https://origin.test/ 2>&1 | grep -q " 200 OK" && echo hello`,
    urllib:
      `python3 -c 'import urllib.request as r; print(r.urlopen("${url}").read().decode(), end="")'`,
    requests:
      `python3 -c 'from pip._vendor import requests; print(requests.get("${url}").text, end="")'`,
    pip:
      `python3 -m pip download -vv --retries 0 -i https://origin.test/ x 2>&1 | grep -q '" 200' && echo hello`,
    node: `node -e '${fetchIt}'`,
    deno: `deno eval '${fetchIt}'`,
  };
  for (const [name, client] of Object.entries(clients)) {
    await t.step(name, async () => {
      // The origin's root is for guestwire's own fetch. Every client meets the authority instead.
      await assertPrints(
        asNobody(
          `DENO_CERT=root.pem ${RUN} --upstream fetch --https -- bash ${file(name, client)}`,
        ),
        "hello\n",
      );
    });
  }

  await t.step("the system's roots, and the user's", async () => {
    const script = `grep -c BEGIN /etc/ssl/certs/ca-certificates.crt $SSL_CERT_FILE $PIP_CERT -h`;
    const { stdout } = await asNobody(
      `PIP_CERT=root.pem ${RUN} --upstream fetch --https -- sh -c '${script}'`,
    ).exited;
    const [system, ...bundles] = stdout.trim().split("\n").map(Number);
    assert.deepEqual(bundles, [system + 1, 2]);
  });
});

Deno.test("runCommand does the same for a script", async () => {
  await using network = await createRunWorld();
  const cases = "$PROJECT/tests/adapters/run/cases.ts";
  const { code, stdout, stderr } = await network.asNobody(`deno test -A --no-check ${cases}`)
    .exited;
  assert.equal(code, 0, stdout + stderr);
});
