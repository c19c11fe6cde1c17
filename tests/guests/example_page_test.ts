// The example page in headless Chromium, used as a person would. SCREENSHOT=FILE saves pictures.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { extname, join } from "node:path";
import process from "node:process";
import { corsProxyHandler } from "../../adapters/cors-proxy/mod.ts";
import { bundle, launchChromium } from "../support/browser.ts";
import { DENO, run as runProgram, startServer, tempDir } from "../support/process.ts";

const MARKUP = "<img/src=x/onerror=alert(1)>";
const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css" };
const sha256 = (data) => createHash("sha256").update(data).digest("hex");

/** A host that only serves files, under /some/path/. It lacks those in `missing`. */
function staticHost(folder, missing) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async ({ url }) => {
    const path = /^\/some\/path\/(.*)/.exec(new URL(url).pathname)?.[1].replace(/^$/, "index.html");
    const body = path && !missing.has(path) &&
      await Deno.readFile(`${folder}/${path}`).catch(() => {});
    if (!body) return new Response(null, { status: 404 });
    const type = TYPES[extname(path)] ?? "application/octet-stream";
    return new Response(body, { headers: { "content-type": type } });
  });
  const url = `http://127.0.0.1:${server.addr.port}/some/path/`;
  return { url, [Symbol.asyncDispose]: () => server.shutdown() };
}

/** Opens the page, and waits until its guest is online. */
async function visit(browser, url) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 760 } });
  page.setDefaultTimeout(180_000);
  const [problems, sockets, stages] = [[], [], []];
  page.on("pageerror", (error) => problems.push(error));
  page.on("dialog", (dialog) => problems.push(dialog.message()));
  page.on("websocket", (socket) => sockets.push(socket.url()));
  await page.exposeFunction("noteStage", (stage) => stages.push(stage));
  await page.addInitScript(() =>
    new MutationObserver((changes) => {
      const stage = changes.find(({ target }) => target.id === "stage")?.target;
      if (stage) globalThis.noteStage(stage.textContent);
    }).observe(document, { childList: true, subtree: true })
  );
  const screen = page.locator(".xterm-rows");
  const shows = (hasText) => screen.filter({ hasText }).waitFor();

  let commands = 0;
  async function run(command) {
    const end = `done ${++commands}.`;
    await page.locator("#terminal").click();
    await page.keyboard.insertText(`clear; ${command}; echo ${end.replace(" ", "' '")}`);
    await page.keyboard.press("Enter");
    await shows(end);
    return (await screen.innerText()).split(end)[0].replaceAll("\xa0", " ").trim();
  }
  async function press(name, result) {
    await page.getByRole("button", { name, exact: true }).click();
    await shows(result);
  }
  const lists = (hasText) => page.locator("#requests li", { hasText }).first().waitFor();

  await page.goto(url);
  await page.locator("#stage", { hasText: "Online as 192.168.86.100" }).waitFor({ timeout: 400e3 });
  return { page, screen, run, press, lists, problems, sockets, stages };
}

Deno.test("the example page, as a folder on a static host", async (t) => {
  using folder = tempDir();
  await runProgram([...DENO, "examples/browser/build.ts", folder.path], { timeoutMs: 900_000 });
  const missing = new Set();
  await using host = staticHost(folder.path, missing);
  await using browser = await launchChromium();
  const { page, screen, run, press, lists, problems, sockets, stages } = await visit(
    browser,
    host.url,
  );
  const screenshot = async (suffix, options) => {
    const path = process.env.SCREENSHOT?.replace(/\.png$/, `${suffix}.png`);
    if (path) await page.screenshot({ path, ...options });
  };

  await t.step("the guest is at its prompt as soon as the buttons work", async () => {
    await press("Ping", "2 packets received");
    // A guest that was still busy would have echoed the command twice.
    assert.equal((await screen.innerText()).match(/ping\s-c2/g).length, 1);
  });

  await t.step("the download and the boot show their progress", () => {
    assert.match(stages.join("\n"), /Downloading: ([\d.]+ MB) of \1\n[^]*Starting the kernel/);
  });

  await t.step("curl downloads by HTTPS, and trusts the authority", async () => {
    await press("HTTPS download", /100\.0%\s*guest#/);
    const digest = sha256(readFileSync(`${folder.path}/site/big.bin`));
    assert.equal(await run("sha256sum </tmp/big.bin"), `${digest}  -`);
    await lists("GEThttps://demo.test/big.bin200");
  });

  await t.step("the guest's card has offload", async () => {
    // Bit 7 is VIRTIO_NET_F_GUEST_TSO4.
    assert.equal(await run("cut -c8 /sys/class/net/eth0/device/features"), "1");
  });

  await t.step("git clones by HTTPS", async () => {
    await press("git clone", "This repository came by HTTPS");
    assert.match(await run("cd hello && git fsck 2>/dev/null && git log --oneline"), /Say hello$/);
    await lists("hello.git/info/refs");
    assert.equal(await page.locator("#requests li.failed").count(), 0);
  });

  await t.step("the other buttons do what they say, with no relay", async () => {
    await page.keyboard.type("half typed");
    await press("Get a page", /200 OK[^]*Hello from demo.test/);
    await press("Upload", sha256(new Uint8Array(4_000_000)));
    await press("Stream", /(\d{4}-[\d:T.-]+Z\s*){3}guest#/);
    assert.deepEqual(sockets, []);
  });

  await t.step("failures are listed with their causes", async () => {
    await run("curl --cacert $(ls /etc/ssl/certs/*.0 | head -n1) https://demo.test/");
    await lists(/TLSdemo\.test:443failed.*(trust|unknown.ca)/i);
    await run("curl https://nowhere.invalid/");
    await lists(/GEThttps:\/\/nowhere\.invalid\/failed.*CORS/);
  });

  await t.step("the connections and the graph show a download", async () => {
    await page.keyboard.type("clear\n");
    await press("Get a page", /Hello from demo.test[^]*guest#/);
    await press("git clone", "This repository came by HTTPS");
    await press("A failure", /invalid[^]*invalid[^]*guest#/);
    await press("HTTPS download", /100\.0%\s*guest#/);
    await page.locator("#graph-top", { hasText: /(MB|00 kB)\/s/ }).waitFor();
    await screenshot("");
    await page.getByRole("radio", { name: "Connections" }).check();
    await page.locator("#connections tr", { hasText: /demo\.test:443TCP.*8\.4 MB/ }).first()
      .waitFor();
    assert.equal(await page.locator("#connections tr.failed", { hasText: "8.4 MB" }).count(), 0);
  });

  await t.step("a guest's text is never markup", async () => {
    await run(`curl -sg 'http://demo.test/?${MARKUP}' -o /dev/null`);
    // URLs and names are cleaned on their way, so the lists are also handed markup directly.
    const contents = ["connections", "requests"]
      .map((name) => `export * from "./examples/browser/${name}.ts";`).join("");
    const stdin = { contents, resolveDir: process.cwd() };
    await page.addScriptTag({ content: await bundle({ stdin, globalName: "lists" }) });
    const shown = await page.evaluate((hostname) => {
      const [body, list] = [document.createElement("tbody"), document.createElement("ol")];
      const [localAddress, error] = [{ hostname, port: 80 }, new Error(hostname)];
      globalThis.lists.showConnections(body, [{ protocol: "tcp", localAddress, error }]);
      globalThis.lists.showRequest(list, { method: hostname, url: hostname, cause: hostname });
      return [body.rows[0].cells[0].textContent, list.textContent];
    }, MARKUP);
    assert.deepEqual(shown, [`${MARKUP}:80`, `${MARKUP}${MARKUP}failed${MARKUP}`]);
    assert.equal(await page.locator("img").count(), 0);
  });

  await t.step("the capture downloads as a pcap file", async () => {
    const download = page.waitForEvent("download");
    await page.locator("#pcap").click();
    const file = readFileSync(await (await download).path());
    assert.equal(file.readUInt32LE(0), 0xa1b2c3d4);
    assert(file.includes("Host: demo.test"));
  });

  await t.step("on a phone the page fits, and so does a finger", async () => {
    await page.setViewportSize({ width: 340, height: 740 });
    const faults = await page.evaluate(() => {
      const all = (selector) => [...document.querySelectorAll(selector)];
      const cut = all("html, th, td").filter((box) => box.scrollWidth > box.clientWidth);
      const small = all("button, a, input").filter((box) => box.checkVisibility())
        .filter((box) => Math.min(box.offsetWidth, box.offsetHeight) < 44);
      return [...cut, ...small].map((box) => box.outerHTML.slice(0, 80));
    });
    await page.getByRole("radio", { name: "Requests" }).check();
    await page.setViewportSize({ width: 390, height: 780 });
    await press("Get a page", "Hello from");
    await screenshot("-phone", { fullPage: true });
    assert.deepEqual(faults, []);
  });

  await t.step("the docs open, and link to one another", async () => {
    const opened = page.waitForEvent("popup");
    await page.getByRole("link", { name: "Docs" }).click();
    const docs = await opened;
    await docs.locator('a[href$="reference/dns.html"]').first().click();
    assert.equal(await docs.locator("h1").innerText(), "DNS");
    assert.equal(await docs.locator("h2#resolvers").count(), 1);
  });

  await t.step("no link in the docs leads to a missing file", () => {
    const manual = `${folder.path}/manual`;
    const pages = readdirSync(manual, { recursive: true }).filter((name) => name.endsWith(".html"));
    const targets = pages.flatMap((name) =>
      [...readFileSync(join(manual, name), "utf8").matchAll(/ (?:href|src)="([^"#:]+)["#]/g)]
        .map(([, link]) => join(manual, name, "..", link))
    );
    assert.deepEqual(targets.filter((path) => !existsSync(path)), []);
  });

  assert.deepEqual(problems, []);

  await t.step("a file that the host lacks is named", async () => {
    missing.add("bzImage");
    await page.reload();
    await page.locator("#stage", { hasText: "Cannot start: bzImage gave status 404" }).waitFor();
  });
});

Deno.test("the example page, with its own servers and an NE2000", async (t) => {
  await using server = await startServer("examples/browser/serve.ts", "0");
  await using browser = await launchChromium();
  const { page, run, problems, sockets } = await visit(browser, `${server.url}?card=ne2k`);

  await t.step("Wisp carries the guest once it is chosen", async () => {
    await page.getByRole("radio", { name: "Wisp" }).check();
    assert.equal(await run("curl -s http://demo.test/ | grep -c Hello"), "1");
    assert.match(sockets.join(), /^ws:\/\/127\.0\.0\.1:/);
    assert.equal(await page.locator("#requests li").count(), 0);
  });

  await t.step("a site that the browser cannot fetch comes through the CORS proxy", async () => {
    await page.getByRole("radio", { name: "fetch" }).check();
    const field = page.getByLabel("CORS proxy");
    const headers = { origin: new URL(server.url).origin };
    assert.match(await (await fetch(await field.inputValue(), { headers })).text(), /CORS proxy/);
    // The server's proxy would go to the Internet, so the guest gets one that stays here.
    const handler = corsProxyHandler({ fetch: (url) => new Response(`Relayed ${url}\n`) });
    await using proxy = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
    await field.fill(`http://127.0.0.1:${proxy.addr.port}/`);
    await field.blur();
    assert.equal(await run("curl -s https://far.test/a"), "Relayed https://far.test/a");
  });

  assert.deepEqual(problems, []);
});
