// What a guest sees through the runtime's real fetch. Deno runs these directly, and Node as a bundle.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { brotliDecompressSync, gunzipSync, inflateRawSync, inflateSync } from "node:zlib";
import { fetchUpstream } from "../../../adapters/fetch/mod.ts";
import { RawHttp, toBytes } from "../../support/http.ts";
import { CODED, digest, startOrigin, startUntrustedSite, TEXT } from "../../support/http_origin.ts";

const get = (path, fields = "") => `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\n${fields}\r\n`;

function decode({ body, fields }) {
  const inflate = (bytes) => (bytes[0] === 0x78 ? inflateSync : inflateRawSync)(bytes);
  const decoders = { gzip: gunzipSync, br: brotliDecompressSync, deflate: inflate };
  return (fields["content-encoding"]?.split(", ") ?? [])
    .reduceRight(
      (bytes, name) => decoders[name.replace("x-", "")](bytes),
      Buffer.from(body, "latin1"),
    )
    .toString();
}

export const CASES = {
  async "a download keeps its length, also for HEAD"({ dial }) {
    const wire = await dial();
    wire.send(get("/text").replace("GET", "HEAD") + get("/204") + get("/text"));
    assert.equal((await wire.response("HEAD")).fields["content-length"], `${TEXT.length}`);
    assert.equal((await wire.response()).status, 204);
    const { body, fields } = await wire.response();
    assert.deepEqual([body, fields["content-length"]], [TEXT, `${TEXT.length}`]);
  },

  async "a body matches its fields, in a coding that was asked for"({ dial }) {
    const fetches = [
      undefined,
      (url, init) => fetch(url, { ...init, headers: {} }),
      (url, init) => fetch(url, init).then((response) => new Response(response.body, response)),
    ];
    for (const wrapper of fetches) {
      const wire = await dial({ fetch: wrapper });
      for (const name of Object.keys(CODED)) {
        // Nothing tells bare deflate from decoded bytes once a wrapper has hidden their source.
        if (name === "bare-deflate" && wrapper === fetches[2]) continue;
        for (const accepted of ["identity", "gzip;q=0, br", "gzip, deflate, br"]) {
          const response = await wire.send(get("/" + name, `Accept-Encoding: ${accepted}\r\n`))
            .response();
          assert.equal(decode(response), TEXT, `${name} for ${accepted}`);
          const coding = response.fields["content-encoding"];
          if (accepted === "identity") assert.equal(coding, undefined);
          if (accepted.includes("q=0")) assert.doesNotMatch(coding ?? "", /gzip|deflate/);
        }
      }
    }
  },

  async "an unknown coding is passed on unless the guest ruled it out"({ dial }) {
    const wire = await dial();
    const { body, fields } = await wire.send(get("/unknown-coding")).response();
    assert.deepEqual([body, fields["content-encoding"]], ["abc", "rot13"]);
    wire.send(get("/unknown-coding", "Accept-Encoding: gzip\r\n"));
    assert.equal((await wire.response()).status, 502);
  },

  async "uploads arrive whole with their length, by any method"({ dial }) {
    const wire = await dial();
    const body = new Uint8Array(200_000).map((_, at) => at % 256);
    for (const method of ["POST", "PUT", "PATCH", "DELETE", "PROPFIND"]) {
      const isChunked = method === "PUT";
      const framing = isChunked ? "Transfer-Encoding: chunked" : `Content-Length: ${body.length}`;
      wire.send(get("/", `Expect: 100-continue\r\n${framing}\r\n`).replace("GET", method));
      assert.equal((await wire.response()).status, 100);
      if (isChunked) wire.send(body.length.toString(16) + "\r\n");
      wire.send(body.subarray(0, 1460)).send(body.subarray(1460));
      if (isChunked) wire.send("\r\n0\r\n\r\n");
      const seen = JSON.parse((await wire.response()).body);
      assert.deepEqual(
        [seen.method, seen.digest, seen.headers["content-length"]],
        [method, digest(body), `${body.length}`],
      );
    }
  },

  async "an upload above the buffer size is streamed"({ dial }) {
    const wire = await dial({ maxRequestBufferSize: 1000 });
    const piece = "x".repeat(800);
    for (
      const [framing, pieces] of [
        ["Content-Length: 2400", [piece, piece, piece]],
        ["Transfer-Encoding: chunked", [...Array(3).fill(`320\r\n${piece}\r\n`), "0\r\n\r\n"]],
      ]
    ) {
      wire.send(get("/", framing + "\r\n").replace("GET", "PUT"));
      for (const text of pieces) wire.send(text);
      const { body } = await wire.response();
      assert.equal(JSON.parse(body).digest, digest(toBytes(piece.repeat(3))));
    }
  },

  async "fields and targets from old clients get through"({ dial }) {
    const wire = await dial();
    wire.send("GET //a/caf\xe9\\b?%2F#c HTTP/1.0\nA:b\nB:\t c \nCookie: d\nConnection: e\nE: f\n")
      .send("Keep-Alive: 300\nUpgrade: h2c\nProxy-Authorization: g\n\n");
    const { target, headers } = JSON.parse((await wire.response()).body);
    assert.equal(target, "//a/caf%E9%5Cb?%2F");
    assert.deepEqual([headers.a, headers.b, headers.cookie], ["b", "c", "d"]);
    assert.equal(headers.e ?? headers.upgrade ?? headers["proxy-authorization"], undefined);
  },

  async "the guest sees a redirect and each cookie, and nothing follows it"({ dial, origin }) {
    const { status, fields } = await (await dial()).send(get("/redirect?to=/text")).response();
    assert.deepEqual([status, fields.location, fields["set-cookie"]], [302, "/text", "a=1\nb=2"]);
    assert.equal(origin.requests.length, 1);
  },

  async "a conditional GET stays conditional"({ dial }) {
    const { body } = await (await dial()).send(get("/", 'If-None-Match: "a"\r\n')).response();
    const { "if-none-match": tag, "cache-control": control, pragma } = JSON.parse(body).headers;
    assert.deepEqual([tag, control, pragma], ['"a"', undefined, undefined]);
  },

  async "an upload reaches the origin though the guest resets at once"({ dial, origin }) {
    const wire = await dial();
    const arrived = origin.nextUpload();
    await wire.writer.write(
      toBytes(get("/", "Content-Length: 2\r\n").replace("GET", "PUT") + "ab"),
    );
    await wire.reset();
    assert.deepEqual(await arrived, [digest("ab")]);
  },

  async "a certificate that fails is a 502 that says so"({ dial }) {
    const site = await startUntrustedSite();
    try {
      const request = `GET https://127.0.0.1:${site.address().port}/ HTTP/1.0\r\n\r\n`;
      const { status, body } = await (await dial()).send(request).response();
      assert.equal(status, 502);
      assert.match(body, /its certificate failed: ./);
    } finally {
      await new Promise((resolve) => site.close(resolve));
    }
  },

  async "a cut body is a reset, also for HTTP/1.0"({ dial }) {
    for (const path of ["/cut-length", "/cut-chunked"]) {
      for (const request of [get(path, "Connection: close\r\n"), `GET ${path} HTTP/1.0\r\n\r\n`]) {
        await assert.rejects((await dial()).send(request).rest(), { code: "reset" });
      }
    }
  },

  async "a failed fetch is a 502 that says why"({ dial }) {
    const { status, body } = await (await dial()).send(get("/hang-up")).response();
    assert.equal(status, 502);
    assert.match(body, /hang-up: .*closed/);
  },

  async "a hang-up closes the origin's connection"({ dial, origin }) {
    for (const path of ["/silent", "/events"]) {
      const wire = (await dial()).send(get(path));
      const [closed] = await origin.nextRequest();
      if (path === "/events") await wire.until("data: 1");
      await wire.reset();
      await closed;
    }
    assert.equal(origin.requests.length, 2);
  },
};

export async function runCase(name) {
  const origin = await startOrigin();
  const upstreams = [];
  const dial = async (options) => {
    upstreams.push(fetchUpstream({ allow: ["127.0.0.1"], ...options }));
    return new RawHttp(
      await upstreams.at(-1).connect({ hostname: "127.0.0.1", port: origin.port }),
    );
  };
  try {
    await CASES[name]({ dial, origin });
  } finally {
    for (const upstream of upstreams) upstream.close();
    await origin.close();
  }
}
