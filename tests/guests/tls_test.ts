// The TLS server and its certificates against Debian's clients.
import assert from "node:assert/strict";
import { toPem } from "../../tls/authority/_der.ts";
import { createAuthority, loadAuthority } from "../../tls/mod.ts";
import { run, start, tempDir } from "../support/process.ts";
import { connect, listenTls, utf8 } from "../support/tls.ts";

const authority = await loadAuthority((await createAuthority()).save());
const BODY = "0123456789".repeat(30_000);
const REQUEST = String.raw`printf 'GET / HTTP/1.0\r\n\r\n'`;

/** Answers a request with a body that only the connection's end delimits. "/cut" is aborted. */
async function respond({ readable, writable }) {
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  let head = "";
  while (!head.endsWith("\r\n\r\n")) head += String.fromCharCode(...(await reader.read()).value);
  await writer.write(utf8(`HTTP/1.0 200 OK\r\n\r\n${BODY}`));
  await (head.includes("/cut") ? writer.abort() : writer.close());
}

/** Runs a line of shell beside ca.pem, with the server at $PORT. */
async function shell(line, env, hostname = "127.0.0.1") {
  using dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/ca.pem`, authority.certificate);
  await using server = listenTls(authority, respond, { hostname });
  const options = { cwd: dir.path, env: { PORT: server.port, no_proxy: "*", ...env } };
  const result = await start(["sh", "-c", line], options).exited;
  return { ...result, outcomes: await Promise.all(server.outcomes) };
}

const S_CLIENT = "openssl s_client -connect 127.0.0.1:$PORT -CAfile ca.pem -verify_return_error " +
  "-x509_strict -servername a.test -verify_hostname a.test";
const GNUTLS = "gnutls-cli --logfile log --x509cafile ca.pem -p $PORT --sni-hostname a.test " +
  "--verify-hostname a.test 127.0.0.1";
const CURL = "curl -sS --cacert ca.pem --connect-to a.test:443:127.0.0.1:$PORT";

const CLIENTS = {
  "curl": `${CURL} https://a.test/`,
  "curl with TLS 1.2": `${CURL} --tls-max 1.2 https://a.test/`,
  "curl with HTTP/1.0": `${CURL} --http1.0 https://a.test/`,
  "curl by address": `${CURL} https://127.0.0.1:$PORT/`,
  "s_client after a retry": `${REQUEST} | ${S_CLIENT} -quiet -groups P-384:P-256`,
  "s_client with small records":
    `${REQUEST} | ${S_CLIENT} -quiet -max_send_frag 512 -record_padding 256`,
  "gnutls-cli": `${REQUEST} | ${GNUTLS}`,
  "gnutls-cli after a retry":
    `${REQUEST} | ${GNUTLS} --priority NORMAL:-GROUP-ALL:+GROUP-FFDHE2048:+GROUP-SECP384R1:+GROUP-SECP256R1`,
  "gnutls-cli with TLS 1.2": `${REQUEST} | ${GNUTLS} --priority NORMAL:-VERS-TLS1.3`,
  "gnutls-cli with a KeyUpdate": `(echo ^rekey^; ${REQUEST}) | ${GNUTLS} --inline-commands`,
  // With no openssl on its path, busybox uses its own TLS.
  "busybox": "PATH=/none /bin/busybox wget -Y off -qO- https://127.0.0.1:$PORT/",
};
for (const [name, line] of Object.entries(CLIENTS)) {
  Deno.test(`${name} downloads through the TLS server`, async () => {
    const { code, stdout, stderr } = await shell(line);
    assert.equal(code, 0, stderr);
    assert.ok(stdout.endsWith(BODY), stdout.slice(-200));
  });
}

const CHACHA = /chacha20[-_]poly1305/i;
const AES = /aes[-_]?128[-_]gcm/i;
const GNUTLS_1_2 = "NORMAL:-VERS-TLS1.3:-CIPHER-ALL";
/** Each client's line, which logs the suite on stderr, and the suite that its order asks for. */
const ORDERS = {
  "curl": [`${CURL} -v https://a.test/`, CHACHA],
  "curl with TLS 1.2": [`${CURL} -v --tls-max 1.2 https://a.test/`, CHACHA],
  "curl that prefers AES": [
    `${CURL} -v --tls13-ciphers TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256 https://a.test/`,
    AES,
  ],
  "gnutls-cli with TLS 1.2": [
    `${REQUEST} | ${GNUTLS} --priority ${GNUTLS_1_2}:+CHACHA20-POLY1305:+AES-128-GCM; cat log >&2`,
    CHACHA,
  ],
  "gnutls-cli with TLS 1.2 that prefers AES": [
    `${REQUEST} | ${GNUTLS} --priority ${GNUTLS_1_2}:+AES-128-GCM:+CHACHA20-POLY1305; cat log >&2`,
    AES,
  ],
};
for (const [name, [line, suite]] of Object.entries(ORDERS)) {
  Deno.test(`${name} gets the first suite that it lists`, async () => {
    const { stdout, stderr } = await shell(line);
    assert.ok(stdout.endsWith(BODY), stderr);
    assert.match(/SSL connection using.*|Description:.*/.exec(stderr)[0], suite);
  });
}

Deno.test("curl verifies a certificate for the IPv6 address that it dialled", async () => {
  const line = `${CURL} --connect-to [2001:db8::7]:443:127.0.0.1:$PORT https://[2001:db8::7]/`;
  const { stdout, stderr } = await shell(line, {}, "2001:db8::7");
  assert.ok(stdout.endsWith(BODY), stderr);
});

Deno.test("strict Python tells a whole body from a cut one, in both versions", async () => {
  const SCRIPT = String.raw`
import os, socket, ssl
context = ssl.create_default_context(cafile="ca.pem")
context.verify_flags |= ssl.VERIFY_X509_STRICT
context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
for context.maximum_version in (ssl.TLSVersion.TLSv1_3, ssl.TLSVersion.TLSv1_2):
    for path in (b"/", b"/cut"):
        plain = socket.create_connection(("127.0.0.1", int(os.environ["PORT"])))
        with context.wrap_socket(plain, server_hostname="a.test", suppress_ragged_eofs=False) as secure:
            secure.sendall(b"GET %s HTTP/1.0\r\n\r\n" % path)
            try:
                print(secure.version(), len(secure.makefile("rb").read()))
            except OSError:
                print("cut")
`;
  const { stdout, stderr } = await shell('python3 -c "$SCRIPT"', { SCRIPT });
  assert.equal(stdout, "TLSv1.3 300019\ncut\nTLSv1.2 300019\ncut\n", stderr);
});

Deno.test("curl without the certificate is reported as unknown_ca", async () => {
  const { code, outcomes: [error] } = await shell("curl -s https://127.0.0.1:$PORT/");
  assert.deepEqual([code, error.alert, error.isFromPeer], [60, "unknown_ca", true]);
});

Deno.test("openssl verify -x509_strict accepts every kind of name, at any time", async () => {
  using dir = tempDir();
  // A guest may trust several authorities.
  const trusted = (await createAuthority()).certificate + authority.certificate;
  Deno.writeTextFileSync(`${dir.path}/ca.pem`, trusted);
  const long = `${"a".repeat(63)}.`.repeat(3) + "test";
  const subjects = [["hostname", "a.test"], ["hostname", long], ["ip", "192.0.2.1"], ["ip", "::1"]];
  for (const [kind, hostname] of subjects) {
    const { client } = await connect(authority, { hostname }, { 0: null });
    Deno.writeTextFileSync(`${dir.path}/leaf.pem`, toPem(client.certificate));
    for (const seconds of [0, 2 ** 31, 2 ** 37]) {
      const line = `openssl verify -x509_strict -check_ss_sig -purpose sslserver -auth_level 3 ` +
        `-attime ${seconds} -verify_${kind} ${hostname} -CAfile ca.pem leaf.pem`;
      assert.equal(await run(line.split(" "), { cwd: dir.path }), "leaf.pem: OK\n");
    }
  }
});
