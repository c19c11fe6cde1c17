import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { ROOT, run } from "../support/process.ts";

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

Deno.test("every page is linked from the README, or if it is internal, from the architecture", () => {
  const isLinked = (target) => {
    const indexes = [
      "README.md",
      target.includes("/internals/") && "docs/internals/architecture.md",
    ];
    return LINKS.some((link) => link.target === target && indexes.includes(link.page));
  };
  assert.deepEqual(MANUAL.filter((name) => !isLinked(`docs/${name}`)), []);
});

Deno.test("no page gives a command that could download a package of our name", () => {
  const risky = /npm:guestwire|(npx|bunx|dlx)( -y| --yes)? guestwire|npm (i|install) guestwire/;
  assert.deepEqual(PAGES.filter((page) => risky.test(readFileSync(ROOT + page, "utf8"))), []);
});

const codeOf = (page, language) =>
  matchesOf(
    readFileSync(ROOT + page, "utf8"),
    new RegExp(`^\`{3}${language}\n([^]*?)^\`{3}`, "gm"),
  );
const evaluate = (code) => run([Deno.execPath(), "eval", "--ext=ts", code]);

Deno.test("the first programs that a reader meets print what their comments say", async () => {
  const programs = [
    ...codeOf("README.md", "ts"),
    ...["modules", "stack", "tcp"].map((name) => codeOf(`docs/reference/${name}.md`, "ts")[0]),
  ];
  for (const code of programs) {
    const expected = matchesOf(code, /^console\.log.* \/\/ (.*\n)/gm).join("");
    assert.deepEqual([await evaluate(code), expected !== ""], [expected, true]);
  }
  const [script] = codeOf("docs/getting-started.md", "js");
  const [output] = codeOf("docs/getting-started.md", "text");
  assert.equal((await evaluate(script)).replaceAll('"', "'"), output);
});
