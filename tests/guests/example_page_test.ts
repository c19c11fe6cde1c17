// The example page in headless Chromium, used as a person would. SCREENSHOT=FILE saves a picture.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { LINES } from "../../examples/browser/site.ts";
import { bundle, launchChromium } from "../support/browser.ts";
import { startServer } from "../support/process.ts";
import { md5 } from "../support/v86_site.ts";

const MARKUP = "<img/src=x/onerror=alert(1)>";

Deno.test("the example page", async (t) => {
  await using server = await startServer("examples/browser/serve.ts", "0");
  await using browser = await launchChromium();
  const page = await browser.newPage({ viewport: { width: 1280, height: 760 } });
  page.setDefaultTimeout(90_000);
  const problems = [];
  page.on("pageerror", (error) => problems.push(error));
  page.on("dialog", (dialog) => problems.push(dialog.message()));
  const sockets = [];
  page.on("websocket", (socket) => sockets.push(socket.url()));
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

  await page.goto(server.url);
  await page.locator("#stage", { hasText: "kernel" }).waitFor();
  await page.locator("#stage", { hasText: "Online as 192.168.86.100" }).waitFor({ timeout: 300e3 });
  await shows("lease of");

  await t.step("a cross-origin gzip response arrives whole", async () => {
    const response = page.waitForResponse(/\/gzip$/);
    assert.equal(await run("wget -qO- demo.test/gzip | md5sum"), `${md5(LINES)}  -`);
    assert.notEqual(new URL((await response).url()).origin, new URL(server.url).origin);
    assert.equal(await (await response).headerValue("content-encoding"), "gzip");
  });

  await t.step("the guest sees a redirect, and follows it", async () => {
    const output = await run("wget -qSO- demo.test/redirect");
    assert.match(output, /30\d[^]*location: http:\/\/demo.test\/moved[^]*You followed a redirect/i);
  });

  await t.step("1 MiB is posted whole", async () => {
    await run(
      "cd /tmp; printf 0123456789abcdef >up; for n in $(seq 16); do cat up up >x; mv x up; done",
    );
    const digest = md5("0123456789abcdef".repeat(1 << 16));
    assert.equal(await run("wget -qO- --post-file up demo.test/md5"), digest);
  });

  await t.step("Linux downloads by HTTPS, with no relay", async () => {
    const download = "wget -qO- https://demo.test/gzip 2>/dev/null | md5sum";
    assert.equal(await run(download), `${md5(LINES)}  -`);
    const redirect = await run("wget -qSO- https://demo.test/redirect");
    assert.match(redirect, /location: https:\/\/demo.test\/moved[^]*You followed a redirect/i);
    assert.match(await run("wget -qO- guestwire.internal/ca.pem"), /BEGIN CERTIFICATE/);
    assert.deepEqual(sockets, []);
  });

  await t.step("virtio has an MTU of 9000", async () => {
    assert.equal(await run("cat /sys/class/net/eth0/mtu"), "9000");
  });

  await t.step("a site without CORS is a 502 that names the cure", async () => {
    const request = "printf 'GET /no-cors HTTP/1.0\\r\\n\\r\\n' | nc demo.test 80";
    assert.match((await run(request)).replaceAll("\n", ""), /502[^]*CORS ?proxy/i);
  });

  await t.step("Wisp carries the guest once it is chosen", async () => {
    const socket = page.waitForEvent("websocket");
    await page.getByRole("radio", { name: "Wisp" }).check();
    assert.equal(await run("wget -qO- demo.test/no-cors | grep -c Hello"), "1");
    assert.equal(await run("wget -qO- demo.test/gzip | md5sum"), `${md5(LINES)}  -`);
    assert.match((await socket).url(), /^ws:\/\/127\.0\.0\.1:/);
    await page.getByRole("radio", { name: "fetch" }).check();
  });

  await t.step("a guest's text is never markup", async () => {
    assert((await run(`echo '${MARKUP}'; nc '${MARKUP}' 443`)).includes(MARKUP));
    // The gateway gives such a name no address, so the list is also handed one directly.
    const entryPoints = ["examples/browser/connections.ts"];
    await page.addScriptTag({ content: await bundle({ entryPoints, globalName: "list" }) });
    const cells = await page.evaluate((hostname) => {
      const body = document.createElement("tbody");
      const [localAddress, error] = [{ hostname, port: 80 }, new Error(hostname)];
      globalThis.list.showConnections(body, [{ protocol: "tcp", localAddress, error }]);
      return [body.rows[0].cells[0].textContent, body.querySelectorAll("img").length];
    }, MARKUP);
    assert.deepEqual(cells, [`${MARKUP}:80`, 0]);
    assert.equal(await page.locator("img").count(), 0);
  });

  await t.step("the buttons make traffic, which the list and the graph show", async () => {
    await page.keyboard.type("clear\n");
    for (
      const [name, result] of [
        ["Get a page", "may not fetch"],
        ["HTTPS", /https:[^]*may not fetch/],
        ["Ping", "packet loss"],
        ["Download", "saved"],
        ["Upload", /[\da-f]{32}/],
        ["Stream", "clock &"],
      ]
    ) {
      await page.getByRole("button", { name, exact: true }).click();
      await shows(result);
    }
    await page.locator("#connections tr", { hasText: /demo\.test:80TCPclosed8\.4 MB/ }).waitFor();
    await page.getByRole("button", { name: "Download", exact: true }).click();
    await page.locator("#connections tr", { hasText: /established[4-8]\.\d MB/ }).waitFor();
    assert.match(await page.locator("#down-rate").innerText(), /[kM]B\/s/);
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
  });

  await t.step("the capture downloads as a pcap file", async () => {
    const download = page.waitForEvent("download");
    await page.locator("#pcap").click();
    const file = readFileSync(await (await download).path());
    assert.equal(file.readUInt32LE(0), 0xa1b2c3d4);
    assert(file.includes("GET /big HTTP/1.1"));
  });

  await t.step("at a phone's width, every cell shows whole and the page fits", async () => {
    await page.setViewportSize({ width: 340, height: 740 });
    const cut = await page.evaluate(() => {
      const boxes = [document.documentElement, ...document.querySelectorAll("th, td")];
      return boxes.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.innerText);
    });
    const path = process.env.SCREENSHOT?.replace(/\.png$/, "-phone.png");
    if (path) await page.screenshot({ path, fullPage: true });
    assert.deepEqual(cut, []);
  });

  assert.deepEqual(problems, []);
});
