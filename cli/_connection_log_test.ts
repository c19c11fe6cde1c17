import assert from "node:assert/strict";
import { ConnectionLog } from "./_connection_log.ts";

function logged(method, event) {
  const found = [];
  new ConnectionLog((_, fields, line) => found.push(line, JSON.stringify(fields)))[method](event);
  return found;
}

Deno.test("a request is logged with its outcome, and without a password or query", () => {
  const url = "https://user:se@cret@a.test/x@y?token=secret#secret";
  const cases = [
    [{ status: 200 }, "200"],
    [{ status: 200, droppedHeaders: ["x-a", "x-b"] }, "200; sent without x-a, x-b"],
    [{ cause: `cannot fetch ${url} today` }, "cannot fetch https://a.test/x@y today"],
  ];
  for (const [outcome, text] of cases) {
    const [line, fields] = logged("onRequest", { method: "GET", url, ...outcome });
    assert.equal(line, `request GET https://a.test/x@y: ${text}`);
    assert.doesNotMatch(fields, /cret|user/);
  }
});

Deno.test("the log puts an IPv6 address in brackets, once", () => {
  for (const hostname of ["fd00::1", "[fd00::1]"]) {
    const [refusal] = logged("onRefusal", { protocol: "tcp", hostname, port: 80, rule: "only" });
    assert.equal(refusal, "refused tcp [fd00::1]:80: only");
    const [failure] = logged("onTlsFailure", { hostname, port: 443, cause: "untrusted" });
    assert.equal(failure, "failed tls [fd00::1]:443: untrusted");
  }
});
