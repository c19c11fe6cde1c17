// Real clients run twice: straight at a site, and on a guest whose gateway is in a browser's tab.
// What they print, and what the site is asked, must be the same.

import assert from "node:assert/strict";
import { appendFileSync, mkdirSync } from "node:fs";
import process from "node:process";
import { bundle, findChromium } from "../support/browser.ts";
import { createNetwork, ORIGIN } from "../support/kernel_guest.ts";
import { DENO, ROOT } from "../support/process.ts";

/** Every name is the same site, which the page reaches in a different way. */
const PAGE = `
  import { createGateway } from "guestwire";
  import { corsProxyClient } from "guestwire/adapters/cors-proxy";
  import { fetchUpstream } from "guestwire/adapters/fetch";
  import { webSocketLink } from "guestwire/adapters/websocket";

  const plain = fetchUpstream();
  const upstreams = {
    "sockets.test": fetchUpstream({ webSockets: true, maxMessageSize: 1 << 20 }),
    "proxied.test": fetchUpstream({ corsProxy: corsProxyClient("http://127.0.0.1:8080/") }),
    "refused.test": fetchUpstream({ corsProxy: corsProxyClient("http://127.0.0.1:8081/") }),
    "fallback.test": fetchUpstream({ corsProxy: corsProxyClient("/proxy"), corsFallback: true }),
  };
  const connect = (target, dial) => (upstreams[target.hostname] ?? plain).connect(target, dial);
  const gateway = createGateway({ upstream: { connect } });
  const events = [];
  gateway.on("request", (event) => events.push(event));
  gateway.serve({ hostname: "events.test" }, () => Response.json(events.at(-1)));
  gateway.attach(webSocketLink(new WebSocket("ws://127.0.0.1/tap")));`;
const NAMES = ["other", "sockets", "proxied", "refused", "fallback"];

/** A client of the `ws` package. Arguments: a URL, and its last message. */
const TALK = `
  import { createHash } from "node:crypto";
  import { once } from "node:events";
  import WebSocket from "ws";
  const [url, last] = Deno.args;
  const socket = new WebSocket(url, ["a", "b"]).on("error", ({ message }) => console.log(message));
  const hash = createHash("md5");
  socket.on("message", (data, isBinary) => hash.update(isBinary + ":").update(data));
  socket.on("message", (data) => data.length === 3 && "" + data === "end" && socket.send("bye"));
  socket.on("close", (code, why) => console.log(socket.protocol, hash.digest("hex"), code, "" + why));
  socket.once("message", async () => {
    if (!last) return socket.pause(), setTimeout(() => socket.resume(), 1000);
    for (const message of ["", "\\ufeffhé".repeat(30_000), new Uint8Array(70_000).fill(200)]) {
      socket.send(message);
      await once(socket, "message");
    }
    socket.send("in ", { fin: false });
    socket.ping();
    await once(socket, "pong");
    socket.send("pieces");
    await once(socket, "message");
    Number(last) ? socket.close(Number(last), "mine") : socket.send(last);
  });`;

/** A git repository and an apt repository, as plain files. */
const FURNISH = `
  mkdir -p files package/DEBIAN
  git init -q -b main work; cp page.js work; git -C work add .
  git -C work -c user.name=a -c user.email=a@a.test commit -qm Start
  git clone -q --bare work files/a.git; git -C files/a.git update-server-info

  printf 'Package: demo\\nVersion: 1\\nArchitecture: all\\nMaintainer: a\\nDescription: a\\n' >package/DEBIAN/control
  dpkg-deb -b package files/demo.deb; cd files; cp ../package/DEBIAN/control Packages
  printf 'Filename: demo.deb\\nSize: %s\\nSHA256: %.64s\\n' $(wc -c <demo.deb) "$(sha256sum demo.deb)" >>Packages`;

const GIT_AND_APT = `
  cd $(mktemp -d -p .); site=http://a:b@proxied.test/closed/files
  git clone -q $site/a.git; md5sum a/page.js
  mkdir -p lists/partial; echo "deb [trusted=yes] $site/ /" >sources.list; : >status
  echo "Dir::Etc \\"$PWD\\"; Dir::State \\"$PWD\\"; Dir::Cache \\"$PWD\\"; APT::Sandbox::User root;" >config
  export APT_CONFIG=$PWD/config; apt-get -qq update; apt-get -qq download demo; md5sum demo*.deb`;

const BROWSERS = {
  Chromium: (profile) => [
    findChromium(),
    ..."--headless --no-sandbox --disable-gpu --no-proxy-server --remote-debugging-port=0".split(
      " ",
    ),
    `--user-data-dir=${profile}`,
  ],
  Firefox: (profile) => [
    process.env.FIREFOX ?? "firefox-esr",
    ..."--headless --no-remote --profile".split(" "),
    profile,
  ],
};

for (const [browser, commandOf] of Object.entries(BROWSERS)) {
  Deno.test(`a guest in ${browser} gets what the site sent`, async (t) => {
    await using network = await createNetwork();
    const { dir, world, guest, file } = network;
    appendFileSync(`${dir}/hosts`, `${ORIGIN} ${NAMES.map((name) => name + ".test").join(" ")}\n`);
    const page = await bundle({ stdin: { contents: PAGE, resolveDir: "." }, format: "esm" });
    file("page.js", page);
    // Nothing of this machine's own settings, such as its proxy, may apply.
    const bare = ["env", "-i", `PATH=${process.env.PATH}`, `HOME=${dir}`];
    const servers = world.start(
      [...bare, ...DENO, "tests/support/tab_world.ts", dir, ORIGIN],
    );
    await servers.expect(/ready/);
    mkdirSync(`${dir}/profile`);
    file("profile/user.js", 'user_pref("network.manage-offline-status", false);');
    // A browser's children end with its PID namespace.
    const contained = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"];
    world.start([...bare, ...contained, ...commandOf(`${dir}/profile`), "http://127.0.0.1/"]);
    await servers.expect(/tap0 is there/);
    await world.sh(`ip link set tap0 netns ${guest.pid}`);
    await network.lease();

    const talk = `(cd ${ROOT}; ${Deno.execPath()} run -A - "$@" <${file("talk.js", TALK)})`;
    const functions = `curl() { command curl -sS -m 60 "$@"; }; talk() { ${talk}; }`;
    const sh = (where, script) =>
      where.sh(`cd ${dir}; ${bare.join(" ")} sh -e ${file("step", `${functions}\n${script}`)}`);
    const siteLog = () => sh(world, "curl origin.test/log");
    const lastEvent = async () => JSON.parse(await sh(guest, "curl events.test"));

    /** `extra` matches what the site may be asked besides. */
    async function same(script, extra = /$^/) {
      await siteLog();
      const straight = [await sh(world, script), await siteLog()];
      assert(straight[0], "the client printed nothing");
      const printed = await sh(guest, script);
      const asked = (await siteLog()).split("\n").filter((line) => !extra.test(line)).join("\n");
      assert.deepEqual([printed, asked], straight, script);
    }

    await t.step("a redirect runs once", async () => {
      await same("curl -L -X PUT -d hello 'origin.test/full/go?status=308&to=/full/echo'");
      await same("curl -L -d hello 'origin.test/open/go?status=307&to=/open/echo'");
      await same("curl -L -d hello 'origin.test/open/go?status=303&to=/open/echo'");
      const away = "'origin.test/open/go?to=http://other.test/open/news'";
      await same(`curl -L -w ' %{url_effective}' ${away}; curl other.test/open/news`);
      await same(`curl -IL -o /dev/null -w %{http_code} ${away}`);
      await same(`busybox wget -qO- http://${away}`);
    });

    await t.step(
      "nothing comes from a cache",
      () => same("curl origin.test/open/news origin.test/open/news"),
    );

    await t.step("ranges and lengths are the site's", async () => {
      const shown = "-o /dev/null -w '%{http_code} %header{content-length} %header{content-range}'";
      const url = "origin.test/open/file";
      await same(`curl -r 0-999 -o f ${url}; curl -C - -o f ${url}; md5sum f`, /HEAD/);
      await same(`curl -r 10-19 ${shown} ${url}; curl -r 7- ${shown} ${url}?cap=99`, /HEAD/);
      await same(`curl -I ${shown} ${url}?zip; curl -r -5 ${shown} origin.test/full/file`);
      await same(`curl ${shown} origin.test/full/file; curl ${url}?zip | md5sum`);
      const moved = "'http://origin.test/open/go?to=http://other.test/open/file'";
      await same(`curl -L -r 0-999 -o f ${moved}; busybox wget -qcO f ${moved}; md5sum f`, /HEAD/);
    });

    await t.step(
      "a field reaches a site that permits it, and costs others one preflight",
      async () => {
        await same("curl -H 'X-Api-Key: k' 'origin.test/full/echo?show=x-api-key'");
        await sh(guest, "curl -f -H 'Npm-Command: i' 'origin.test/open/echo?[1-3]'");
        assert.equal(await siteLog(), "refused preflight" + "\nGET echo 0".repeat(3));
        assert.deepEqual((await lastEvent()).droppedHeaders, ["npm-command"]);
      },
    );

    await t.step("statuses and empty bodies are the site's", async () => {
      await same("curl -w %{http_code} origin.test/open/private");
      await same("for m in POST PUT DELETE OPTIONS; do curl -X $m origin.test/full/echo; done");
      await same("curl -0 origin.test/open/file?zip | md5sum");
    });

    await t.step("a refusal has its cause in the status line, and in the event", async () => {
      assert.match(await sh(guest, "curl -i origin.test/closed/file"), /^HTTP\/1.1 502 .*CORS/);
      assert.match((await lastEvent()).cause, /CORS/);
      assert.match(
        await sh(guest, "curl -i refused.test/open/file"),
        /^HTTP\/1.1 403 .*not public/,
      );
      assert.match(await sh(guest, "talk ws://origin.test/"), /501/);
    });

    await t.step("WebSockets keep their messages, subprotocols and close codes", async () => {
      await same("for last in bye cut 1000 1001 3001; do talk ws://sockets.test/a?b $last; done");
      // Only Chromium can make a site wait. Firefox may have to give up on one, and then says so.
      const flood = "talk ws://sockets.test/flood/600";
      const got = await sh(guest, flood);
      if (browser === "Chromium" || !/ 1013 /.test(got)) assert.equal(got, await sh(world, flood));
    });

    await t.step("git and apt work through the proxy, with a password", async () => {
      await sh(world, FURNISH);
      // Git asks for objects in no fixed order.
      assert.equal(await sh(guest, GIT_AND_APT), await sh(world, GIT_AND_APT));
    });

    for (const host of ["proxied.test", "fallback.test"]) {
      await t.step(`through the proxy at ${host}, all is as outside a browser`, async () => {
        const site = `${host}/closed`;
        await same(`curl -d once ${site}/echo`);
        // A fallback learns here that the site needs the proxy.
        await sh(guest, `curl -f ${site}/echo`);
        await same(
          `curl -o f -w %header{content-length} ${site}/file; curl -T f -T f ${site}/echo ${site}/echo`,
        );
        await same(`curl -r -5 -w %header{content-range} ${site}/file`);
        await same(
          `curl -w %{http_code} '${site}/go?status=301&to=x'; curl -L -b '' ${site}/login`,
        );
        await same(`curl --anyauth -u a:b ${site}/private`);
        const fields = "user-agent,cookie,referer,origin,sec-fetch-mode,content-length";
        await same(`curl -X PROPFIND -d x -e http://a.test/ '${site}/echo?show=${fields}'`);
      });
    }
  });
}
