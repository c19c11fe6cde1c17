// Real clients on the Linux kernel, whose gateway runs in Chromium and has only fetch. The browser
// and the sites are in one network namespace, and the guest in another.

import assert from "node:assert/strict";
import { createHash, randomBytes, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { bundle, findChromium, launchChromium } from "../support/browser.ts";
import { createNetwork } from "../support/kernel_guest.ts";
import { DENO } from "../support/process.ts";

const PAGE = `
  import { createGateway } from "guestwire";
  import { fetchUpstream } from "guestwire/adapters/fetch";
  import { webSocketLink } from "guestwire/adapters/websocket";
  import { createAuthority } from "guestwire/tls";

  const authority = await createAuthority();
  const corsProxy = (url) => "/proxy?url=" + encodeURIComponent(url);
  const upstream = fetchUpstream({ authority, corsProxy, corsFallback: true });
  const gateway = createGateway({ authority, upstream });
  gateway.serve({ hostname: "mock.test", authority }, ({ url }) => new Response(url));
  gateway.on("tlsFailure", (failure) => globalThis.tlsFailure = failure);
  gateway.attach(webSocketLink(new WebSocket("ws://127.0.0.1/tap")));`;

const GIT = "git -c user.name=Guest -c user.email=guest@site.test";
const WHEEL = "demo-1.0-py3-none-any.whl";

/** The sites' keys and files: a blob, a package index and a repository. */
const FURNISH = `
  new="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
  leaf="-subj /CN=site.test -addext basicConstraints=CA:FALSE \
    -addext subjectAltName=DNS:site.test,IP:127.0.0.1"
  $new -subj /CN=world -keyout world.key -out world.pem
  $new $leaf -CA world.pem -CAkey world.key -keyout trusted.key -out trusted.pem
  $new $leaf -keyout untrusted.key -out untrusted.pem

  mkdir -p site/simple/demo wheel/demo-1.0.dist-info
  cp blob site/; cp blob wheel/demo.bin
  (cd wheel/demo-1.0.dist-info
    printf 'Metadata-Version: 2.1\\nName: demo\\nVersion: 1.0\\n' >METADATA
    printf 'Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\n' >WHEEL
    : >RECORD)
  (cd wheel; python3 -m zipfile -c ../site/${WHEEL} *)
  echo '<a href="/${WHEEL}">${WHEEL}</a>' >site/simple/demo/index.html

  git init -q --bare -b main project.git
  git init -q -b main work; cp blob work/; git -C work add blob; ${GIT} -C work commit -qm Start`;

function publicKeyDigest(path) {
  const { publicKey } = new X509Certificate(readFileSync(path));
  const der = publicKey.export({ type: "spki", format: "der" });
  return createHash("sha256").update(der).digest("base64");
}

Deno.test("HTTPS through a gateway in Chromium", async (t) => {
  await using network = await createNetwork();
  const { dir, world, guest, file } = network;
  file("blob", randomBytes(2 << 20));
  file("page.js", await bundle({ stdin: { contents: PAGE, resolveDir: "." }, format: "esm" }));
  await world.sh(`cd ${dir}; ${FURNISH}`);
  const servers = world.start(
    [
      "env",
      "NO_PROXY=*",
      `DENO_CERT=${dir}/world.pem`,
      ...DENO,
      "tests/support/https_world.ts",
      dir,
    ],
  );
  await servers.expect(/ready/);

  const enter = `#!/bin/sh\nexec nsenter --target=${world.pid} --net ${findChromium()} "$@"`;
  await using browser = await launchChromium({
    executablePath: file("chromium", enter, 0o755),
    args: [`--ignore-certificate-errors-spki-list=${publicKeyDigest(`${dir}/trusted.pem`)}`],
  });
  const page = await browser.newPage();
  const problems = [];
  page.on("pageerror", (error) => problems.push(error));
  await page.goto("http://127.0.0.1/");
  await servers.expect(/tap0 is there/);
  await world.sh(`ip link set tap0 netns ${guest.pid}`);
  await network.lease();

  // Nothing of this machine's own settings, such as its proxy or package index, may apply.
  const variables = ["CURL_CA_BUNDLE", "GIT_SSL_CAINFO", "PIP_CERT"].map((v) =>
    `${v}=${dir}/ca.pem`
  );
  const environment = `PATH=/usr/bin:/bin HOME=${dir} PIP_CONFIG_FILE=/dev/null ${
    variables.join(" ")
  }`;
  const sh = (script) => guest.sh(`cd ${dir}; env -i ${environment} sh -e ${file("step", script)}`);
  await sh("curl -sSf -o ca.pem http://guestwire.internal/ca.pem");

  await t.step("curl downloads, uploads and follows a redirect, by TLS 1.3 and 1.2", async () => {
    for (const version of ["--tlsv1.3", "--tls-max 1.2"]) {
      await sh(`curl -sS ${version} https://site.test/blob | cmp - blob`);
      await sh(`curl -sS ${version} --data-binary @blob https://site.test/ | cmp - blob`);
    }
    const end = await sh("curl -sSL -o /dev/null -w %{url_effective} https://site.test/moved");
    assert.equal(end, "https://site.test/blob");
  });

  await t.step("curl goes by CONNECT, and reaches a server of the gateway's own", async () => {
    await sh("curl -sS -x http://proxy.test:3128 https://site.test/blob | cmp - blob");
    assert.equal(await sh("curl -sS https://mock.test/a"), "https://mock.test/a");
  });

  await t.step("pip installs from an index that allows CORS, with no proxy", async () => {
    await sh(`python3 -m pip install -q --disable-pip-version-check --retries 0 --no-cache-dir \
      --target installed --index-url https://site.test/simple demo; cmp blob installed/demo.bin`);
    assert.doesNotMatch(servers.output.stdout, /proxied/);
  });

  await t.step("git pushes and clones, by the proxy once the browser has refused", async () => {
    const remote = "https://site.test:8443/project.git";
    await sh(
      `git -C work push -q ${remote} main; git clone -q ${remote} clone; cmp blob clone/blob`,
    );
    await servers.expect(/proxied POST .*receive-pack[^]*proxied POST .*upload-pack/);
  });

  await t.step("a guest that does not trust the authority is reported", async () => {
    await assert.rejects(sh("curl -sS --cacert world.pem https://site.test/blob"), /certificate/);
    const failure = await (await page.waitForFunction("globalThis.tlsFailure")).jsonValue();
    assert.deepEqual([failure.hostname, failure.port], ["site.test", 443]);
    assert.match(failure.cause, /does not trust/);
  });

  await t.step("a site with a bad certificate is never vouched for", async () => {
    const answer = await sh("curl -sS -d x -w %{http_code} https://site.test:4443/");
    assert.match(answer, /^Cannot fetch[^]*502$/);
  });
  assert.deepEqual(problems, []);
});
