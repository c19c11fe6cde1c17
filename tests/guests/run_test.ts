// `guestwire run`, as an unprivileged user unless a step says otherwise.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { ORIGIN } from "../support/kernel_guest.ts";
import { GUESTWIRE } from "../support/process.ts";
import {
  AS_USER,
  assertFails,
  assertPrints,
  createRunWorld,
  createRunWorldWithOrigin,
  parentOf,
  RUN,
  stateOf,
  until,
  USER_ID,
} from "../support/run_world.ts";

Deno.test("guestwire run is transparent", async (t) => {
  await using network = await createRunWorldWithOrigin();
  const { asUser, asRoot, file } = network;

  await t.step("streams, ids, the network and the exit code", async () => {
    const script = "cat; id -u; id -g; curl -sS origin.test; echo oops >&2; exit 7";
    const { exited } = asUser(`echo typed | ${RUN} -- sh -c '${script}'`);
    const stdout = `typed\n${USER_ID}\n${USER_ID}\nhello\n`;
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
      asUser(`trap '' HUP; umask 027; export ODD=$'\\xff' EMPTY=
        ${prefix} bash describe '' --help '$(id) "a b' $'\\xfe' é 7<<<seven </dev/null 2>&1 | cat`);
    const { stdout } = await describe("env").exited;
    assert.match(stdout, /seven/);
    await assertPrints(describe(`${RUN} --`), stdout);
  });

  await t.step("a command that cannot start gives 126 or 127", async () => {
    await assertFails(
      asUser(`${RUN} -- no-such`),
      /^guestwire: Cannot run no-such: No such/,
      127,
    );
    await assertFails(asUser(`${RUN} -- /etc/passwd`), /Permission denied/, 126);
  });

  await t.step("an empty environment stays empty, and PATH is as it was given", async () => {
    const run = "$PWD/bin/deno run -A project/cli/main.ts run --";
    await assertPrints(asUser(`env -i HOME=$HOME ${run} env`), `HOME=${network.dir}/home-user\n`);
    await assertPrints(asUser(`env -i ${run} /usr/bin/env`), "");
    // With no `node` on it, Deno adds a folder to its own.
    await assertPrints(asUser(`PATH=/none ${run} /usr/bin/printenv PATH`), "/none\n");
  });

  await t.step("ssh reads root's configuration, unless others may write it", async () => {
    const ssh = (mode) =>
      asRoot(`unshare --mount bash -ec 'mount -t tmpfs -o mode=755 ssh /etc/ssh; cd /etc/ssh
        mkdir ssh_config.d; echo "Include /etc/ssh/ssh_config.d/*.conf" >ssh_config
        echo "Include deeper" >linked; ln -s ../linked ssh_config.d/site.conf
        echo ServerAliveInterval 31 >deeper; chmod ${mode} deeper
        ${AS_USER} env HOME=$OLDPWD/home-user ${RUN} -- ssh -T -G a.test | grep aliveinterval'`);
    await assertPrints(ssh(644), "serveraliveinterval 31\n");
    await assertFails(ssh(666), /Bad owner or permissions on \/etc\/ssh\/deeper/);
  });

  await t.step("root keeps its access to other users' files", async () => {
    const script = "echo mine >owned; chown 12:34 owned; chmod 600 owned; cat owned";
    await assertPrints(asRoot(`${RUN} -- sh -c '${script}'; stat -c %u:%g owned`), "mine\n12:34\n");
  });
});

Deno.test("guestwire run loses nothing, and leaves nothing", async (t) => {
  await using network = await createRunWorldWithOrigin();
  const { asUser, origin, file } = network;

  async function assertSank(data) {
    const digest = createHash("sha256").update(data).digest("hex");
    assert.notEqual((await origin.expect(new RegExp(`sank ${digest}|cut`)))[0], "cut");
  }

  await t.step("a slow reader gets all that was sent before the exit", async () => {
    for (const size of [10, 3 << 20, 20 << 20]) {
      const data = randomBytes(size);
      file("data", data);
      await assertPrints(asUser(`${RUN} -- bash -c 'cat data >/dev/tcp/origin.test/9'`), "");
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
    await assertPrints(asUser(script), "");
    await assertSank(data);
  });

  await t.step("and by fetch, for a request whose answer nobody waits for", async () => {
    const request =
      "POST /note HTTP/1.1\\r\\nHost: origin.test\\r\\nContent-Length: 4\\r\\n\\r\\nlast";
    const script = `printf "${request}" >/dev/tcp/origin.test/80`;
    await assertPrints(asUser(`${RUN} --upstream fetch -- bash -c '${script}'`), "");
    await origin.expect(/posted last/);
  });

  await t.step("a last datagram arrives", async () => {
    await assertPrints(asUser(`${RUN} -- bash -c 'echo last >/dev/udp/$ORIGIN/9'`), "");
    await origin.expect(/datagram last/);
  });

  await t.step("a peer that never reads is given up, with a warning", async () => {
    const script = `${RUN} -- bash -c 'timeout 2 cat /dev/zero >/dev/tcp/origin.test/8; exit 3'`;
    await assertFails(asUser(script), /^guestwire: Some of .* was not delivered\n$/, 3);
  });

  await t.step(
    "after SIGKILL the command has no network, and no helper or file stays",
    async () => {
      const inside = `echo started $$ $PPID; until [ -e killed ]; do sleep 0.05; done
      ip -o link | cut -d: -f2; curl -s http://$ORIGIN/; echo curl $?`;
      const script = asUser(`mkdir tmp; TMPDIR=$PWD/tmp exec ${RUN} -- sh -c '${inside}'`);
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

Deno.test("guestwire run confines the network", async (t) => {
  await using network = await createRunWorldWithOrigin();
  const { asUser, asRoot, file } = network;

  await t.step("the lists apply, and --log shows what was reached", async () => {
    const script = `curl -s origin.test; curl -s other.test || echo refused`;
    const { stdout, stderr } = await asUser(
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
      ${AS_USER} env HOME=$PWD/home-user ${RUN} --dns stand-in -- \
        sh -c 'getent ahostsv4 any.test | head -c 7; test -S /run/nscd/socket || echo hidden'
      readlink /etc/resolv.conf`,
    );
    const script = asRoot("unshare --mount bash -e other-host");
    await assertPrints(script, "198.18.hidden\n/run/missing\n");
  });

  await t.step("the gateway's MTU and search list apply, and offload is on", async () => {
    const script = `ip -o link show eth0 | grep -o "mtu [0-9]*"; grep search /etc/resolv.conf
      ip -d link show eth0 | grep -o "vnet_hdr o[nf]*"`;
    const run = asUser(`${RUN} --mtu 9000 --search a.test,b.test -- sh -c '${script}'`);
    await assertPrints(run, "mtu 9000\nsearch a.test b.test\nvnet_hdr on\n");
  });

  await t.step("a proxy on the host's loopback is dropped, and another kept", async () => {
    const proxies = "http_proxy=http://127.0.0.1:3128/ HTTPS_PROXY=http://proxy.test:3128";
    const script = `${proxies} ${RUN} -- sh -c 'curl -sS origin.test; env | grep -i _proxy'`;
    await assertPrints(asUser(script), "hello\nHTTPS_PROXY=http://proxy.test:3128\n");
  });

  await t.step("a run works within a run", async () => {
    await assertPrints(asUser(`${RUN} -- ${RUN} -- curl -sS origin.test`), "hello\n");
  });

  await t.step("also when the outer one has a list, which still applies", async () => {
    const script = "curl -sS origin.test; curl -s other.test || echo refused";
    for (const outer of ["--only origin.test", "--dns stand-in --deny other.test"]) {
      const nested = `${RUN} ${outer} -- guestwire run -- sh -c '${script}'`;
      await assertPrints(asUser(nested), "hello\nrefused\n");
    }
  });

  await t.step("what the system forbids is named, with its cure", async () => {
    const changed = (change) =>
      asRoot(`unshare --mount sh -ec 'mount -t tmpfs tun /dev/net; ${change}
        exec ${AS_USER} env HOME=$PWD/home-user ${RUN} -- echo ran'`);
    const closed = changed("mknod -m 600 /dev/net/tun c 10 200");
    await assertFails(closed, /Cannot open \/dev\/net\/tun: Permission denied.*chmod 0666/);
    await assertFails(changed("true"), /Cannot open \/dev\/net\/tun: No such.*modprobe tun/);
    // The limit belongs to the user namespace that is made here, not to the machine.
    const limited = `echo 0 >/proc/sys/user/max_user_namespaces; exec ${RUN} -- echo ran`;
    await assertFails(
      asUser(`unshare --map-root-user sh -ec '${limited}'`),
      /Cannot make a user namespace: .*sysctl -w user.max_user_namespaces=/,
    );
  });
});

Deno.test("--publish reaches a server wherever the command has it listen", async (t) => {
  await using network = await createRunWorld();
  const blob = randomBytes(2 << 20);
  network.file("blob", blob);
  const server = `require("http").createServer((request, response) => request.pipe(response))
    .listen(80, process.argv[1].replace("eth0", require("os").networkInterfaces().eth0[0].address),
      () => console.log("ready"))`;
  // Many systems give localhost an IPv6 address too, which Node then prefers.
  await network.world.sh(
    `mount --bind ${network.file("hosts", "127.0.0.1 localhost\n::1 localhost\n")} /etc/hosts`,
  );
  for (const address of ["0.0.0.0", "::", "eth0", "127.0.0.1", "127.0.0.2", "localhost"]) {
    await t.step(address, async () => {
      const command = `node -e '${server}' ${address}`;
      await using run = network.asUser(`exec guestwire run --publish 8080:80 -- ${command}`);
      await run.expect(/ready/);
      const echo = "curl -sS -m 20 --data-binary @blob 127.0.0.1:8080 | cmp - blob";
      await assertPrints(network.asUser(echo), "").finally(() => run.stop("SIGTERM"));
    });
  }
});

Deno.test("runCommand does the same for a script", async () => {
  await using network = await createRunWorld();
  const cases = "$PROJECT/tests/adapters/run/cases.ts";
  const { code, stdout, stderr } = await network.asUser(`deno test -A --no-check ${cases}`)
    .exited;
  assert.equal(code, 0, stdout + stderr);
});
