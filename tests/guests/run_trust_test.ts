// What real programs trust under `guestwire run --https`, as an ordinary user.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { ORIGIN } from "../support/kernel_guest.ts";
import { DENO } from "../support/process.ts";
import { AS_USER, assertPrints, createRunWorld, RUN } from "../support/run_world.ts";

const DEBIAN_BUNDLE = "/etc/ssl/certs/ca-certificates.crt";
const javaClient = (url) =>
  `class Get {
    public static void main(String[] args) throws Exception {
      java.net.URI.create("${url}").toURL().openStream().transferTo(System.out);
    }
  }`;

Deno.test("with --https, programs trust the authority, and what they trusted before", async (t) => {
  await using network = await createRunWorld();
  const { asUser, dir, file, world } = network;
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
    wget: `wget -qO- ${url}`,
    aria2: `aria2c -q -d aria2.d ${url} && cat aria2.d/blob`,
    apt: `/usr/lib/apt/apt-helper download-file ${url} $PWD/apt.out >/dev/null && cat apt.out`,
    php: `php -r 'echo file_get_contents("${url}");'`,
    perl: `perl -MHTTP::Tiny -e 'print HTTP::Tiny->new(verify_SSL => 1)->get("${url}")->{content}'`,
    lwp: `perl -MLWP::Simple -e 'getprint("${url}")'`,
    java: `java ${file("Get.java", javaClient(url))}`,
    "no-variables": `env -i curl -sS ${url}`,
    "own-dev":
      `bwrap --ro-bind / / --dev /dev sh -ec 'wget -qO /dev/null ${url}; . ./curl >/dev/null; . ./node'`,
    deno: `deno eval '${fetchIt}'`,
  };
  for (const [name, client] of Object.entries(clients)) {
    await t.step(name, async () => {
      // The origin's root is for guestwire's own fetch. Every client meets the authority instead.
      await assertPrints(
        asUser(
          `DENO_CERT=root.pem ${RUN} --upstream fetch --https -- bash ${file(name, client)}`,
        ),
        "hello\n",
      );
    });
  }

  await t.step("the system's roots, and the user's", async () => {
    const script = `grep -c BEGIN ${DEBIAN_BUNDLE} $SSL_CERT_FILE $PIP_CERT -h`;
    const { stdout } = await asUser(
      `PIP_CERT=root.pem ${RUN} --upstream fetch --https -- sh -c '${script}'`,
    ).exited;
    const [system, ...bundles] = stdout.trim().split("\n").map(Number);
    assert.deepEqual(bundles, [system, 2]);
    assert.equal(system, readFileSync(DEBIAN_BUNDLE, "utf8").match(/BEGIN/g).length + 1);
  });

  /** Runs `script` under `guestwire run`, on a system that `changes` has made different. */
  const elsewhere = (changes, script) => {
    const run = `${AS_USER} env HOME=$PWD/home-user ${RUN} --upstream fetch --https`;
    const whole = `${changes}\nDENO_CERT=root.pem ${run} -- bash -e ${file("inner", script)}`;
    return network.asRoot(`unshare --mount bash -e ${file("outer", whole)}`);
  };

  await t.step("the bundles and anchors of other distributions", async () => {
    const bundles = "/etc/pki/tls/certs/ca-bundle.crt /etc/ssl/ca-bundle.pem /etc/ssl/cert.pem";
    const anchors = "/etc/pki/ca-trust/source/anchors";
    const changes = `cp -a /etc etc; mount --bind etc /etc; mkdir -p /etc/pki/tls/certs ${anchors}
      for path in ${bundles}; do cp root.pem $path.real; ln -sf $path.real $path; done
      cp root.pem ${anchors}/site.pem`;
    const script = `for path in ${bundles} ${anchors}/guestwire-*; do
        curl -sS --capath /none --cacert $path ${url}
      done
      cmp root.pem ${anchors}/site.pem`;
    await assertPrints(elsewhere(changes, script), "hello\n".repeat(4));
  });

  await t.step("Java keeps its roots, in the old format of keystore and in the new", async () => {
    const passwordless = "-J-Dkeystore.pkcs12.certProtectionAlgorithm=NONE " +
      "-J-Dkeystore.pkcs12.macAlgorithm=NONE";
    for (const type of ["JKS", "PKCS12"]) {
      const keystore = `-keystore ${type}/lib/security/cacerts -storepass changeit`;
      const changes = `mkdir -p ${type}/lib/security; export JAVA_HOME=$PWD/${type}
        keytool ${passwordless} -importcert -noprompt -file root.pem -storetype ${type} ${keystore} 2>/dev/null`;
      const script =
        `keytool -list -v ${keystore} 2>&1 | grep ^Owner | grep -oi 'origin\\|guestwire' | sort -u`;
      await assertPrints(elsewhere(changes, `LC_ALL=C; ${script}`), "Origin\nguestwire\n");
    }
  });
});
