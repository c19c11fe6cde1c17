import assert from "node:assert/strict";
import { toBytes, toText } from "../tests/support/http.ts";
import { RequestWriter, ResponseWriter } from "./mod.ts";

const request = (method, version, headers = []) => ({ method, target: "/", version, headers });

Deno.test("ResponseWriter chooses the framing, whatever the fields given claim", () => {
  const headers = [["content-length", "9"], ["Transfer-Encoding", "chunked"]];
  const keepAlive = [["Connection", "Keep-Alive"]];
  for (
    const [status, options, length, fields] of [
      [200, {}, 0, "Content-Length: 0\r\n"],
      [200, {}, undefined, "Transfer-Encoding: chunked\r\n"],
      [200, { chunked: false }, undefined, "Connection: close\r\n"],
      [200, { request: request("GET", "1.0", keepAlive) }, undefined, "Connection: close\r\n"],
      [304, { request: request("GET", "1.0", keepAlive) }, undefined, "Connection: keep-alive\r\n"],
      [200, { request: request("HEAD", "1.1") }, 7, "Content-Length: 7\r\n"],
      [204, {}, 0, ""],
    ]
  ) {
    const writer = new ResponseWriter({ status, reason: "R", headers }, options);
    assert.equal(toText(writer.head(length)), `HTTP/1.1 ${status} R\r\n${fields}\r\n`);
    assert.equal(writer.keepAlive, !fields.includes("close"));
  }
});

Deno.test("RequestWriter chunks a body of unknown length, and an empty piece does not end it", () => {
  const writer = new RequestWriter(request("PUT", "1.1", [["Host", "caf\xe9"]]));
  const parts = [writer.head(), writer.data(toBytes("")), writer.data(toBytes("0123456789"))];
  assert.equal(
    [...parts, writer.end([["Sum", "1"]])].map(toText).join(""),
    "PUT / HTTP/1.1\r\nHost: caf\xe9\r\nTransfer-Encoding: chunked\r\n\r\n" +
      "a\r\n0123456789\r\n0\r\nSum: 1\r\n\r\n",
  );
});

Deno.test("writers refuse text that could forge a line", () => {
  for (const bad of ["a\rb", "a\nb", "a\0", "\u010a"]) {
    for (
      const change of [{ method: bad }, { target: bad }, { headers: [[bad, "a"]] }, {
        headers: [["a", bad]],
      }]
    ) assert.throws(() => new RequestWriter({ ...request("GET", "1.1"), ...change }), TypeError);
    assert.throws(() => new ResponseWriter({ status: 200, reason: bad, headers: [] }), TypeError);
  }
});

Deno.test("writers refuse a body that misses its stated length", () => {
  const writer = new ResponseWriter({ status: 200, headers: [] });
  writer.head(2);
  assert.throws(() => writer.end(), RangeError);
  assert.throws(() => writer.data(toBytes("abc")), RangeError);
});

Deno.test("a value of the wrong type is refused by name, and never written as text", () => {
  const request = (more) => new RequestWriter({ method: "GET", target: "/", headers: [], ...more });
  const response = (more, options) =>
    new ResponseWriter({ status: 200, headers: [], ...more }, options);
  for (
    const [name, mistake] of [
      ["method", () => request({ method: undefined })],
      ["target", () => request({ target: new URL("http://a/") })],
      ["headers", () => request({ headers: { host: "a" } })],
      ["headers", () => request({ headers: ["ab"] })],
      ["headers", () => response({ headers: [["a", undefined]] })],
      ["reason", () => response({ reason: 5 })],
      ["status", () => response({ status: "200" })],
      ["chunked", () => response({}, { chunked: "no" })],
      ["length", () => response().head("5")],
      ["Body", () => request().data("text")],
      ["trailers", () => request().end([["a"]])],
    ]
  ) assert.throws(mistake, new RegExp(`(Type|Range)Error: ${name} must`));
});
