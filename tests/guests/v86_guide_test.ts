// Runs the page of docs/guides/v86.md as it is written, in Chromium: a boot, a save and a reload.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { extname } from "node:path";
import { stop } from "esbuild";
import { BUNDLES } from "../../scripts/bundles.mjs";
import { ensureGuest } from "../../scripts/guest.ts";
import { buildBundle, reexport } from "../../scripts/minify.mjs";
import { launchChromium } from "../support/browser.ts";
import { ROOT } from "../support/process.ts";
import { Guest } from "../support/v86_guest.ts";
import {
  answer,
  assertFrames,
  assertSixDownloads,
  BLOB,
  md5,
  startSite,
} from "../support/v86_site.ts";

const GUIDE = readFileSync(`${ROOT}docs/guides/v86.md`, "utf8");
const [_install, html, machine, firstMain, commands, savingMain] = GUIDE.matchAll(
  /^```\w+\n([^]*?)^```/gm,
)
  .map(([, code]) => code);
const bundle = BUNDLES["./browser-tls"];
const { code: bundled } = await buildBundle(reexport(bundle.modules));
await stop();

/** Follows the guide's main.js, and hands the console to the test. */
const TAP_CONSOLE = `
  Object.assign(globalThis, { emulator, gateway });
  let printed = [];
  emulator.add_listener("serial0-output-byte", (byte) => printed.push(byte));
  setInterval(() => printed.length > 0 && onPrinted(printed.splice(0)), 20);
  emulator.add_listener("emulator-started", () => document.title = "running");`;

/** Follows its machine.js. The terminal's answers to the shell would mix with the test's typing. */
const MUTE_TERMINAL = `
  Object.defineProperty(Terminal.prototype, "onData", { value: () => ({ dispose() {} }) });`;
const TYPES = { ".js": "text/javascript", ".mjs": "text/javascript", ".css": "text/css" };

/** Serves the guide's folder, and gives a tab on it with its guest. Any other site is `answer`. */
async function openFolder(type, main) {
  const cleanup = new AsyncDisposableStack();
  const scripts = {
    "/machine.js": machine.replace('"virtio"', `"${type}"`) + MUTE_TERMINAL,
    "/main.js": main + TAP_CONSOLE,
    [`/node_modules/guestwire/${bundle.path}.js`]: bundled,
  };
  const folder = cleanup.use(startSite(({ url }) => {
    const { pathname } = new URL(url);
    const typed = (body, type) => new Response(body, { headers: { "content-type": type } });
    if (pathname === "/") return typed(html, "text/html");
    const path = pathname.startsWith("/guest/")
      ? ensureGuest("tools") + pathname.slice(6)
      : ROOT + pathname;
    if (!scripts[pathname] && !existsSync(path)) return new Response(null, { status: 404 });
    return typed(
      scripts[pathname] ?? readFileSync(path),
      TYPES[extname(pathname)] ?? "application/octet-stream",
    );
  }));
  const page = await cleanup.use(await launchChromium()).newPage();
  page.setDefaultTimeout(300_000);
  await page.route(/\/\/(site|other)\.test\//, async (route) => {
    const request = route.request();
    const init = { method: request.method(), body: request.postDataBuffer() };
    const body = await (await answer(new Request(request.url(), init))).text();
    await route.fulfill({ body, headers: { "access-control-allow-origin": "*" } });
  });
  let onByte;
  const guest = new Guest({
    add_listener: (_, listener) => onByte = listener,
    serial0_send: (text) => page.evaluate((text) => globalThis.emulator.serial0_send(text), text),
  });
  await page.exposeFunction("onPrinted", (bytes) => bytes.forEach(onByte));
  await page.goto(`http://127.0.0.1:${folder.addr.port}/`);
  return { page, guest, [Symbol.asyncDispose]: () => cleanup.disposeAsync() };
}

async function assertGoesOnline(guest) {
  await guest.expect("guest# ", 400_000);
  await guest.run("dmesg -n1"); // keeps the kernel's messages out of the output
  let output;
  for (const line of commands.trim().split("\n")) output = await guest.run(line);
  assert.equal(output, "Hello, guest");
}

async function assertWholeData({ page, guest }, isOffloaded) {
  await assertFrames(guest, "http://site.test/", { in: isOffloaded, out: isOffloaded });
  assert.equal(await guest.run("curl -sS https://site.test/ | md5sum"), `${md5(BLOB)}  -`);
  assert.equal(await page.evaluate("gateway.stats().badFrames"), 0);
}

Deno.test("the guide's first page boots a guest, whose data arrives whole with offload", async () => {
  await using tab = await openFolder("virtio", firstMain);
  await assertGoesOnline(tab.guest);
  const screen = tab.page.locator(".xterm-rows", { hasText: "Hello, guest" });
  assert.doesNotMatch(await screen.innerText(), /\[6n/, "The console shows an escape sequence");
  await assertWholeData(tab, true);
  await assertSixDownloads(tab.guest, "http://site.test/");
  const log = await tab.guest.run("curl -sv https://page.internal/ 2>&1 | grep 'SSL connection'");
  assert.match(log, /CHACHA20/);
});

for (const type of ["virtio", "ne2k"]) {
  Deno.test(`on ${type}, the guide restores a machine, its gateway and its authority`, async () => {
    await using tab = await openFolder(type, savingMain);
    const { page, guest } = tab;
    await assertGoesOnline(guest);
    const lookUp = async (name) =>
      /198\.[\d.]+/.exec(await guest.run(`nslookup -type=a ${name}`))[0];
    await lookUp("other.test");
    const address = await lookUp("site.test");
    await page.click("#save");
    await page.waitForSelector("#save:text-is('Saved')");

    await page.reload();
    await page.waitForFunction("document.title === 'running'");
    assert.equal(await lookUp("site.test"), address);
    await assertWholeData(tab, type === "virtio");
  });
}
