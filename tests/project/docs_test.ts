import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { ROOT } from "../support/process.ts";

const MANUAL = readdirSync(`${ROOT}docs`, { recursive: true }).filter((name) =>
  name.endsWith(".md")
);
const PAGES = ["README.md", ...MANUAL.map((name) => `docs/${name}`)];

const proseOf = (page) => readFileSync(ROOT + page, "utf8").replace(/^```[^]*?^```/gm, "");
const matchesOf = (text, pattern) => [...text.matchAll(pattern)].map(([, match]) => match);

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  const headings = matchesOf(proseOf(page), /^#+ (.*)/gm);
  return headings.map((text) => text.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

const LINKS = PAGES.flatMap((page) =>
  matchesOf(proseOf(page), /\]\((?!https?:)([^)]+)\)/g).map((link) => {
    const [path, anchor] = link.split("#");
    return { page, target: path ? posix.join(posix.dirname(page), path) : page, anchor };
  })
);

Deno.test("every link in the manual leads to a file, and to a heading that it has", () => {
  const resolves = ({ target, anchor }) =>
    existsSync(ROOT + target) && (!anchor || anchorsOf(target).includes(anchor));
  assert.deepEqual(LINKS.filter((link) => !resolves(link)), []);
});

Deno.test("the README links to every page", () => {
  const linked = LINKS.filter(({ page }) => page === "README.md").map(({ target }) => target);
  assert.deepEqual(MANUAL.filter((name) => !linked.includes(`docs/${name}`)), []);
});
