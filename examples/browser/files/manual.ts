// The README and docs/ as web pages, so that the page's link to the docs works on any host.

import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { Marked } from "marked";
import type { Files } from "./page.ts";

const ROOT = new URL("../../../", import.meta.url);
const STYLE = `
  :root { color-scheme: light dark }
  body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.55 system-ui, sans-serif }
  pre, table { display: block; overflow-x: auto }
  pre { padding: 0.8rem; border-radius: 6px; background: #8882 }
  table { border-collapse: collapse }
  th, td { padding: 0.3rem 0.7rem; border: 1px solid #8886; text-align: left }
  img { max-width: 100% }`;

const PATHS = ["README.md", "examples/README.md", "examples/browser/README.md", ...pathsIn("docs")];

export function manualFiles(): Files {
  return PATHS.map((path) => {
    const content = readFileSync(new URL(path, ROOT));
    return path.endsWith(".md")
      ? [path.replace(/md$/, "html"), render(path, content.toString())]
      : [path, content];
  });
}

function pathsIn(folder: string): string[] {
  return readdirSync(new URL(folder, ROOT), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    return entry.isDirectory() ? pathsIn(path) : [path];
  });
}

function render(path: string, text: string): string {
  const markdown = new Marked({
    renderer: {
      // The anchors that GitHub makes, which the pages' links rely on.
      heading(html, level, text) {
        const id = text.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-");
        return `<h${level} id="${id}">${html}</h${level}>\n`;
      },
      link(href, _title, html) {
        const [file] = href.split("#");
        if (file === "" || URL.canParse(href)) return false; // rendered as usual
        // Source files are not published, so a link to one is left as plain text.
        if (!PATHS.includes(posix.join(posix.dirname(path), file))) return html;
        return `<a href="${href.replace(/\.md\b/, ".html")}">${html}</a>`;
      },
    },
  });
  const body = markdown.parse(text) as string;
  const title = /<h1[^>]*>(.*)<\/h1>/.exec(body)?.[1].replace(/<[^>]*>/g, "") ?? "guestwire";
  return `<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>${title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><style>${STYLE}</style>
${body}`;
}
