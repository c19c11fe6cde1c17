// Runs the code of docs/guides/recipes.md as it is written, in a folder where the package is installed.

import assert from "node:assert/strict";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { installPackage, packTarball } from "../support/npm_consumer.ts";
import { ROOT, run, start, tempDir } from "../support/process.ts";

/** Each recipe's title, and its blocks of code by language. */
const RECIPES = new Map(
  readFileSync(`${ROOT}docs/guides/recipes.md`, "utf8").split(/^## /m).slice(1).map((section) => {
    const code = { ts: "", sh: "" };
    for (const [, language, text] of section.matchAll(/^```(\w+)\n([^]*?)^```/gm)) {
      code[language] += text;
    }
    return [section.split("\n")[0], code];
  }),
);

/** Stands in for the web, and like a browser gives no way to look a name up. */
const fakeWeb = (handler) => `delete process.getBuiltinModule; globalThis.fetch = ${handler};`;

const PYPI = `async (url) => {
  const wheel = "cowsay-1.0-py3-none-any.whl";
  if (url === "https://pypi.org/" + wheel) return new Response(await Deno.readFile("wheel.zip"));
  if (url !== "https://pypi.org/simple/cowsay/") return new Response(null, { status: 404 });
  return new Response('<a href="/' + wheel + '">cowsay</a>', { headers: { "content-type": "text/html" } });
}`;

const MAKE_WHEEL = `mkdir cowsay-1.0.dist-info; cd cowsay-1.0.dist-info
  printf 'Metadata-Version: 2.1\\nName: cowsay\\nVersion: 1.0\\n' >METADATA
  printf 'Wheel-Version: 1.0\\n' >WHEEL
  cd ..; python3 -m zipfile -c wheel.zip cowsay-1.0.dist-info`;

const CHECKS = {
  async "HTTPS and pip in a tab"({ ts, sh }, { shell, script, write }) {
    await shell(MAKE_WHEEL);
    write("guest.sh", sh);
    // The machine has no disk, so a command on the same gateway plays its guest.
    const guest = `import { runCommand } from "guestwire/adapters/run";
      Deno.exit((await (await runCommand(gateway, ["sh", "-e", "guest.sh"])).status).code);`;
    write("machine.js", `export const machine = { wasm_path: "node_modules/v86/build/v86.wasm" };`);
    assert.match(
      await script(ts + guest, fakeWeb(PYPI)),
      /Successfully downloaded cowsay/,
    );
  },

  async "Keep a guest to two names, with a secret that it never sees"({ ts }, { script }) {
    const web = fakeWeb(
      `(url, { headers }) => new Response(\`token: \${headers.get("authorization")}\\n\`)`,
    );
    assert.deepEqual(
      (await script(ts, `Deno.env.set("API_TOKEN", "sesame"); ${web}`)).split("\n").sort(),
      [
        "",
        "GET https://api.example.com/",
        "GET https://cdn.example.com/",
        "refused ads.example.com by only",
        "token: Bearer sesame",
        "token: null",
      ],
    );
  },

  async "Mock an API under `guestwire run`"({ ts, sh }, { shell, script }) {
    assert.equal(await script(ts), '{"login":"octocat"}');
    const mock =
      "mkdir -p mock/users; echo mocked >mock/users/octocat; busybox httpd -p 127.0.0.1:3000 -h mock";
    assert.equal(await shell(`${mock}\n${sh}`), "mocked\n");
  },

  async "Network a QEMU machine"({ sh }, { begin }) {
    // With nothing on its disk, the machine asks the network for something to boot.
    await using machine = begin(`truncate -s 1M disk.img\n${sh}`);
    await machine.expect(/net0: 192\.168\.86\.100\/255\.255\.255\.0 gw 192\.168\.86\.1/);
  },

  async "Read a capture"({ ts }, { shell, script }) {
    await shell("npx --no-install guestwire demo --pcap capture.pcap");
    assert.equal(await script(ts), "A demo.guestwire.test\n");
    assert.match(
      await shell("npx --no-install guestwire trace capture.pcap"),
      /query A demo\.guestwire\.test/,
    );
  },

  async "A small stack of your own"({ ts }, { script, shell }) {
    assert.equal(await script(ts), "Hello from port 17\n\n");
    await shell("npx deno check recipe.ts");
  },
};

/** Runs things in `path`, each with loopback as its only network, and leaving no process behind. */
function folderAt(path) {
  const apart = "unshare --net --pid --kill-child --mount-proc".split(" ");
  const environment = [
    "env",
    "-i",
    `PATH=${Deno.env.get("PATH")}`,
    `HOME=${path}`,
    "NO_COLOR=1",
    "DENO_NO_UPDATE_CHECK=1",
  ];
  const command = (text) => [...apart, ...environment, "sh", "-ec", `ip link set lo up\n${text}`];
  const write = (name, text) => writeFileSync(`${path}/${name}`, text);
  const shell = (text) => run(command(text), { cwd: path });
  function script(text, prelude = "") {
    write("recipe.ts", text);
    write("prelude.js", prelude);
    return shell("npx deno run -A --preload ./prelude.js recipe.ts");
  }
  return { write, shell, script, begin: (text) => start(command(text), { cwd: path }) };
}

Deno.test("the recipes", async (test) => {
  assert.deepEqual([...RECIPES.keys()], Object.keys(CHECKS));
  using dir = tempDir();
  await installPackage(dir.path, await packTarball(dir.path));
  symlinkSync(`${ROOT}node_modules/v86`, `${dir.path}/node_modules/v86`);
  symlinkSync(Deno.execPath(), `${dir.path}/node_modules/.bin/deno`);
  for (const [title, code] of RECIPES) {
    await test.step(title, () => CHECKS[title](code, folderAt(dir.path)));
  }
});
