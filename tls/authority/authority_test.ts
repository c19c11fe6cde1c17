import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { inspect } from "node:util";
import { connect, hex, serverName } from "../../tests/support/tls.ts";
import { createAuthority, loadAuthority } from "../mod.ts";
import { fromPem, integer, toPem } from "./_der.ts";

const authority = await createAuthority({ name: "Tests é" });
const state = authority.save();

async function certificateFor(issuer, name, hostname) {
  const { client } = await connect(issuer, { hostname }, { 0: name ? serverName(name) : null });
  return new X509Certificate(toPem(client.certificate));
}

Deno.test("a certificate is for the name asked for, or else for the hostname", async () => {
  const long = `${"a".repeat(63)}.b_c.test`;
  const cases = [
    ["a.test", "b.test", "DNS:a.test"],
    [long, undefined, `DNS:${long}`],
    ["192.0.2.1", undefined, "IP Address:192.0.2.1"],
    [undefined, "B.test.", "DNS:b.test"],
    [undefined, "192.0.2.2", "IP Address:192.0.2.2"],
  ];
  for (const [name, hostname, altName] of cases) {
    assert.equal((await certificateFor(authority, name, hostname)).subjectAltName, altName);
  }
});

Deno.test("a loaded authority signs as the saved one did", async () => {
  const loaded = await loadAuthority(JSON.parse(JSON.stringify(state)));
  assert.deepEqual(loaded.save(), state);
  const own = new X509Certificate(authority.certificate);
  const issued = await certificateFor(loaded, "a.test");
  assert.deepEqual([own.ca, issued.ca, issued.issuer], [true, false, own.subject]);
  assert.ok(issued.verify(own.publicKey));
});

Deno.test("the cache keeps the 256 names that were last used", async () => {
  const serialOf = async (name) => (await certificateFor(authority, name)).serialNumber;
  const [kept, dropped] = [await serialOf("kept.test"), await serialOf("dropped.test")];
  assert.equal(await serialOf("kept.test"), kept);
  await Promise.all(Array.from({ length: 255 }, (_, index) => serialOf(`n${index}.test`)));
  assert.equal(await serialOf("kept.test"), kept);
  assert.notEqual(await serialOf("dropped.test"), dropped);
});

Deno.test("the key shows only in what save gives", () => {
  const views = [
    JSON.stringify(authority),
    inspect(authority, { showHidden: true, depth: null, getters: true }),
    Deno.inspect(authority, { showHidden: true, depth: Infinity }),
  ];
  for (const view of views) assert.ok(view.includes("BEGIN") && !view.includes(state.privateKey));
  authority.save().privateKey = "";
  assert.deepEqual(authority.save(), state);
});

Deno.test("any damage to a saved authority is a TypeError that quotes nothing", async () => {
  const { privateKey, certificate } = state;
  const der = fromPem(certificate);
  const other = (await createAuthority()).save();
  const changes = [
    ...[2, "1", undefined].map((version) => ({ version })),
    ...[other.privateKey, "", "A".repeat(43), [privateKey], null].map((privateKey) => ({
      privateKey,
    })),
    ...[other.certificate, certificate.slice(0, -40), certificate + certificate, privateKey, 7]
      .map((certificate) => ({ certificate })),
    ...Array.from(der, (byte, at) => ({ certificate: toPem(der.with(at, byte ^ 1 << at % 8)) })),
    ...Array.from(privateKey, (letter, at) => ({
      privateKey: [...privateKey].with(at, letter === "B" ? "C" : "B").join(""),
    })),
  ];
  const message =
    /^Cannot load the authority: its (version is not 1|certificate or key is damaged)$/;
  for (const damaged of [null, "text", ...changes.map((change) => ({ ...state, ...change }))]) {
    await assert.rejects(loadAuthority(damaged), (error) => {
      assert.match(error.message, message);
      return error instanceof TypeError && !("cause" in error);
    });
  }
});

Deno.test("an authority whose line ends were changed opens as it was", async () => {
  const { certificate: pem } = state;
  for (
    const certificate of [pem.replaceAll("\n", "\r\n"), pem.replaceAll("\n", "\r"), pem.trim()]
  ) {
    assert.deepEqual((await loadAuthority({ ...state, certificate })).save(), state);
  }
});

Deno.test("a misspelt option gets a warning", async () => {
  const [warn, warnings] = [console.warn, []];
  console.warn = (text) => warnings.push(text);
  try {
    await connect(await createAuthority({ nmae: "a" }), { hostName: "a.test" });
  } finally {
    console.warn = warn;
  }
  assert.deepEqual(warnings.map((text) => /mean "(\w+)"/.exec(text)[1]), ["name", "hostname"]);
});

Deno.test("a bad name for an authority is a TypeError", async () => {
  for (const name of ["", "a".repeat(65), 7]) {
    await assert.rejects(createAuthority({ name }), { name: "TypeError", message: /^name/ });
  }
});

Deno.test("without crypto.subtle, the error says that the page must be secure", async () => {
  Object.defineProperty(crypto, "subtle", { value: undefined, configurable: true });
  try {
    await assert.rejects(createAuthority(), /page must be secure/);
    await assert.rejects(loadAuthority(state), /page must be secure/);
  } finally {
    delete crypto.subtle;
  }
});

Deno.test("a number in a signature loses its leading zeros, but never looks negative", () => {
  const cases = {
    "00007f": "02017f",
    "000080": "02020080",
    "ff00": "020300ff00",
    "0000": "020100",
  };
  for (const [digits, der] of Object.entries(cases)) {
    assert.deepEqual(integer(hex(digits)), hex(der));
  }
});
