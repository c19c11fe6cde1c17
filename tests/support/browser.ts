import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import process from "node:process";
import { build, stop } from "esbuild";
import { chromium } from "playwright-core";
import config from "../../deno.json" with { type: "json" };
import { ROOT } from "./process.ts";

export function findChromium() {
  const paths = process.env.PATH.split(":").map((folder) => `${folder}/chromium`);
  const path = process.env.CHROMIUM ?? paths.find((path) => existsSync(path));
  assert(path, "Install Chromium, or name it in CHROMIUM");
  return path;
}

/** Headless Chromium, which can reach only loopback. There, `site.test` is found too. */
export function launchChromium({ executablePath = findChromium(), args = [] } = {}) {
  const names = "MAP site.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
  const confined = ["--disable-quic", "--no-proxy-server", `--host-resolver-rules=${names}`];
  return chromium.launch({ executablePath, args: [...confined, ...args] });
}

/** One script for a page, from esbuild's options. Paths start at the project's root. */
export async function bundle(options) {
  const settings = { bundle: true, write: false, absWorkingDir: ROOT, alias: config.imports };
  const { outputFiles } = await build({ ...settings, ...options });
  await stop();
  return outputFiles[0].text;
}
