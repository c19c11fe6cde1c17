// What the guest finds at demo.test: plain files, which any static host can serve.

import { createHash } from "node:crypto";
import { deflateSync } from "node:zlib";
import { Buffer } from "node:buffer";
import type { Files } from "./page.ts";

const INDEX = `Hello from demo.test. The browser fetched this for the guest.

  /big.bin    8 MiB
  /hello.git  a git repository
`;

const REPOSITORY = {
  "README.md": "This repository came by HTTPS, through a browser's fetch().\n",
  "hello.sh": 'echo "Hello from $(uname -sr)"\n',
};

export function siteFiles(): Files {
  // Bytes that no host can compress, so that a download is as large as it looks.
  const big = createHash("shake128", { outputLength: 8 << 20 }).digest();
  return [["index.txt", INDEX], ["big.bin", big], ...repository("hello.git", REPOSITORY)];
}

/** One commit, laid out for git's "dumb" HTTP protocol, which needs no program on the server. */
function repository(folder: string, contents: Record<string, string>): Files {
  const files: Files = [];
  function addObject(type: string, content: Buffer): string {
    const object = Buffer.concat([Buffer.from(`${type} ${content.length}\0`), content]);
    const id = createHash("sha1").update(object).digest("hex");
    files.push([`${folder}/objects/${id.slice(0, 2)}/${id.slice(2)}`, deflateSync(object)]);
    return id;
  }
  const entries = Object.keys(contents).sort().flatMap((name) => [
    Buffer.from(`100644 ${name}\0`),
    Buffer.from(addObject("blob", Buffer.from(contents[name])), "hex"),
  ]);
  const tree = addObject("tree", Buffer.concat(entries));
  const author = "guestwire <hello@demo.test> 1767225600 +0000";
  const commit = `tree ${tree}\nauthor ${author}\ncommitter ${author}\n\nSay hello\n`;
  const head = addObject("commit", Buffer.from(commit));
  files.push([`${folder}/info/refs`, `${head}\trefs/heads/main\n`]);
  files.push([`${folder}/HEAD`, "ref: refs/heads/main\n"]);
  return files;
}
