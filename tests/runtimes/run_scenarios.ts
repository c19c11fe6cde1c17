// Runs the scenarios on one runtime, and prints their results as JSON.
// Arguments: the folder of the installed package, then "chromium", "firefox" or a command.

import { cpSync } from "node:fs";
import { launchChromium, runInFirefox } from "../support/browser.ts";
import { start } from "../support/process.ts";
import { startWorld } from "./world.ts";

const [dir, ...runtime] = Deno.args;
cpSync(`${import.meta.dirname}/scenarios`, dir, { recursive: true });
const { addresses, reported } = await startWorld(dir);
const page = `${addresses.origin}/page.html`;

async function inChromium() {
  await using browser = await launchChromium();
  const tab = await browser.newPage();
  const failed = new Promise((resolve) => tab.on("pageerror", resolve));
  await tab.goto(page);
  return await Promise.race([reported, failed.then((error) => ({ "the page": error.stack }))]);
}

function inFirefox() {
  const script = `globalThis.main = async () => {
    document.documentElement.appendChild(document.createElement("iframe")).src = "${page}";
    return (await fetch("/wait")).json();
  };`;
  return runInFirefox(script, async () => Response.json(await reported));
}

async function onServer() {
  const command = [...runtime, "server.mjs", JSON.stringify({ ...addresses, runtime })];
  const { code, stdout, stderr } = await start(command, { cwd: dir, timeoutMs: 300_000 }).exited;
  const isQuiet = code === 0 && stderr === "";
  return {
    ...JSON.parse(stdout || "{}"),
    "the process ends by itself, and quietly": isQuiet ? "ok" : `exit ${code}: ${stderr}`,
  };
}

const run = { chromium: inChromium, firefox: inFirefox }[runtime[0]] ?? onServer;
console.log(JSON.stringify(await run()));
Deno.exit();
