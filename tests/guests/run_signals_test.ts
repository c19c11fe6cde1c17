// Signals and job control under `guestwire run`, started from Deno and from Node.

import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { open } from "node:fs/promises";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT, run as runProgram } from "../support/process.ts";
import {
  assertFails,
  assertPrints,
  createRunWorld,
  createRunWorldWithOrigin,
  parentOf,
  RUN,
  stateOf,
  until,
} from "../support/run_world.ts";

/**
 * Prints each signal, and at SIGTERM uses the network and exits with 42. It outlives guestwire and
 * its terminal, so it ends by itself in case a test fails. It forks nothing that Ctrl-Z could stop.
 */
const TRAPS = `for signal in INT HUP USR1; do trap "echo got $signal" $signal; done
  trap 'curl -sS http://origin.test/; exit 42' TERM
  exec 9<> <(:)
  echo started $$
  while ((SECONDS < 100)); do read -rt 0.05 -u 9; done`;

/** Node cannot run the source. */
async function bundleForNode({ dir }) {
  const flags = ["--bundle", "--format=esm", "--platform=node", "--target=node20", "--external:ws"];
  const outfile = `--outfile=${dir}/node_modules/guestwire/main.mjs`;
  await runProgram([`${ROOT}node_modules/.bin/esbuild`, "cli/main.ts", ...flags, outfile]);
  symlinkSync(`${dir}/project/node_modules/ws`, `${dir}/node_modules/ws`);
}

const FROM_NODE = RUN.replace("guestwire", "node node_modules/guestwire/main.mjs");
const RUNTIMES = {
  Deno: { run: RUN, guestwireOf: parentOf },
  Node: { run: FROM_NODE, guestwireOf: (pid) => parentOf(parentOf(pid)), prepare: bundleForNode },
};

for (const [runtime, { run, guestwireOf, prepare }] of Object.entries(RUNTIMES)) {
  Deno.test(`from ${runtime}, guestwire run stands in for its command`, async (t) => {
    await using network = await createRunWorldWithOrigin();
    const { asUser, file } = network;
    file("traps", TRAPS);
    await prepare?.(network);

    await t.step("death by a signal is guestwire's death too", async () => {
      for (const signal of ["TERM", "KILL", "SEGV", "PIPE"]) {
        const wait = "import subprocess, signal, sys; " +
          "print(signal.Signals(-subprocess.call(sys.argv[1:])).name)";
        const script = `python3 -c '${wait}' ${run} -- sh -c 'kill -${signal} $$'`;
        await assertPrints(asUser(`ulimit -c 0; ${script}`), `SIG${signal}\n`);
      }
    });

    await t.step("a signal arrives once, whether sent to guestwire or to its group", async () => {
      const script = asUser(`exec setsid ${run} -- bash traps`);
      const [started, command] = await script.expect(/started (\d+)\n/);
      const guestwire = guestwireOf(command);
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
      const terminal = asUser(`SHELL=/bin/bash script -qec 'bash --norc' /dev/null <keys`);
      await using keys = await open(`${network.dir}/keys`, "w");
      await keys.write(
        `${run} -- bash -c 'echo name$?; read -r x </dev/tty; echo is $x; . traps'\n`,
      );
      await terminal.expect(/name0/);
      await keys.write("Ada\n");
      const [, command] = await terminal.expect(/is Ada\s+started (\d+)\s/);
      const guestwire = guestwireOf(command);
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

    await t.step("Ctrl-Z stops guestwire at any moment of its work on another signal", async () => {
      // A job has its parent in the same session. Linux would discard the signal otherwise.
      const parent = "import os, subprocess, sys; " +
        "subprocess.call(sys.argv[1:], preexec_fn=os.setpgrp)";
      const job = `exec python3 -c '${parent}' ${run} -- bash traps`;
      const [, command] = await asUser(job).expect(/started (\d+)\n/);
      const guestwire = guestwireOf(command);
      const signalJob = (name) => process.kill(-guestwire, name);
      try {
        for (let round = 0; round < 100; round++) {
          signalJob("SIGCONT");
          await sleep(round % 10);
          await until(() => signalJob("SIGTSTP") && stateOf(guestwire) === "T");
        }
      } finally {
        signalJob("SIGKILL");
      }
    });

    await t.step("a command that stops itself, as top does, stops guestwire too", async () => {
      const stops = "echo started $$; for round in 1 2; do kill -STOP $$; echo round $round; done";
      const script = asUser(`exec setsid ${run} -- sh -c '${stops}; curl -sS origin.test'`);
      const [started, command] = await script.expect(/started (\d+)\n/);
      const guestwire = guestwireOf(command);
      // A shell continues the whole job, and a debugger only the command.
      for (const [index, target] of [-guestwire, +command].entries()) {
        await until(() => stateOf(guestwire) === "T");
        process.kill(target, "SIGCONT");
        await script.expect(new RegExp(`round ${index + 1}`));
      }
      await assertPrints(script, `${started}round 1\nround 2\nhello\n`);
    });

    await t.step("the gateway ends when guestwire is killed", async () => {
      const wait =
        "echo started $$; while ip link | grep -q eth0; do sleep 0.05; done; echo unplugged";
      const script = asUser(`exec ${run} -- sh -c '${wait}'`);
      const [started, command] = await script.expect(/started (\d+)\n/);
      process.kill(+guestwireOf(command), "SIGKILL");
      await assertPrints(script, `${started}unplugged\n`, null);
    });
  });
}

Deno.test("from Node, guestwire run finds Deno", async (t) => {
  await using network = await createRunWorld();
  const { asUser, dir, world } = network;
  await bundleForNode(network);
  await world.sh(`cd ${dir}; mkdir only-node; ln -s $(command -v node) only-node/`);
  const run = `PATH=$PWD/only-node ${FROM_NODE} -- /bin/sh -c 'exit 7'`;

  await t.step("or says how to get it", async () => {
    await assertFails(asUser(run), /^guestwire: run needs Deno.*npm install deno\n$/);
  });

  await t.step("past a folder, or a file that cannot run, of that name", async () => {
    await world.sh(`cd ${dir}; mkdir -p folder/deno file; touch file/deno`);
    await assertPrints(asUser(`PATH=folder:file:$PATH ${FROM_NODE} -- sh -c 'exit 7'`), "", 7);
  });

  await t.step("and leaves a list in a pipe for Deno to read", async () => {
    const piped = `${FROM_NODE} --log --deny @<(echo a.test) -- getent hosts a.test`;
    await assertFails(asUser(piped), /refused dns a\.test: deny/, 2);
  });

  await t.step("where its installer puts it", async () => {
    await assertPrints(asUser(`DENO_INSTALL=$PWD ${run}`), "", 7);
  });

  await t.step(
    "behind the wrapper of npm's package, whatever the project's deno.json",
    async () => {
      await world.sh(`cd ${dir}; echo broken >deno.json; cd node_modules; mkdir .bin deno
      install /dev/null deno/bin.cjs; ln -s ../deno/bin.cjs .bin/deno; ln -s ${dir}/bin/deno deno/`);
      await assertPrints(asUser(run), "", 7);
    },
  );
});
