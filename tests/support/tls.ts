// Peers for the TLS server: a client that a test steers record by record, and a loopback listener.
import { Buffer } from "node:buffer";
import crypto from "node:crypto";
import { concat } from "../../internal/bytes.ts";
import {
  decodeTlsHandshake,
  decodeTlsRecord,
  encodeClientHello,
  encodeTlsHandshake,
  encodeTlsRecord,
} from "../../tls/mod.ts";

export const hex = (text) => new Uint8Array(Buffer.from(text.replaceAll(" ", ""), "hex"));
export const utf8 = (text) => new TextEncoder().encode(text);
export const record = (type, payload) => encodeTlsRecord({ type, version: 0x303, payload });
export const message = (type, body) => encodeTlsHandshake({ type, body });
const vector16 = (...parts) => record(0, concat(parts)).subarray(3);

export const serverName = (name) => vector16(hex("00"), vector16(utf8(name)));
export const x25519Share = (publicKey) => vector16(hex("001d"), vector16(publicKey));

/** A TLS 1.3 hello for a.test. `extensions` replaces some by number, or with null removes them. */
export function clientHello({ extensions, ...fields } = {}) {
  const all = {
    0: serverName("a.test"),
    10: hex("0004 001d 0017"),
    13: hex("0002 0403"),
    43: hex("04 0304 0303"),
    51: x25519Share(hex("09".padEnd(64, "0"))),
    ...extensions,
  };
  return message(
    1,
    encodeClientHello({
      version: 0x303,
      random: new Uint8Array(32),
      sessionId: new Uint8Array(0),
      cipherSuites: [0x1301, 0xc02b],
      compressionMethods: hex("00"),
      extensions: Array.isArray(extensions) ? extensions : Object.entries(all)
        .filter(([, data]) => data).map(([type, data]) => ({ type: Number(type), data })),
      ...fields,
    }),
  );
}

/** A memory account that refuses to pass `size`. */
export function budget(size = Infinity) {
  const account = {
    used: 0,
    reserve: (bytes) => account.used + bytes <= size && (account.used += bytes, true),
    release: (bytes) => void (account.used -= bytes),
  };
  return account;
}

const sha256 = (parts) => crypto.createHash("sha256").update(concat(parts)).digest();
const hmac = (key, data) => crypto.createHmac("sha256", key).update(data).digest();
function expand(secret, label, context = [], length = 32) {
  const name = utf8(`tls13 ${label}`);
  const info = Uint8Array.of(0, length, name.length, ...name, context.length, ...context, 1);
  return hmac(secret, info).subarray(0, length);
}

/** One direction's keys, on node:crypto and so apart from the code under test. */
class Keys {
  sequence = 0;

  constructor(secret) {
    this.secret = secret;
  }

  #start(create, header) {
    const nonce = expand(this.secret, "iv", [], 12);
    nonce.writeUInt32BE((nonce.readUInt32BE(8) ^ this.sequence++) >>> 0, 8);
    const cipher = create("aes-128-gcm", expand(this.secret, "key", [], 16), nonce);
    cipher.setAAD(header);
    return cipher;
  }

  seal(type, data, padding = 0) {
    const inner = concat([data, Uint8Array.of(type), new Uint8Array(padding)]);
    const header = record(23, new Uint8Array(inner.length + 16)).subarray(0, 5);
    const cipher = this.#start(crypto.createCipheriv, header);
    return concat([header, cipher.update(inner), cipher.final(), cipher.getAuthTag()]);
  }

  open(payload) {
    const cipher = this.#start(crypto.createDecipheriv, record(23, payload).subarray(0, 5));
    cipher.setAuthTag(payload.subarray(-16));
    const inner = concat([cipher.update(payload.subarray(0, -16)), cipher.final()]);
    return { type: inner.at(-1), payload: inner.subarray(0, -1) };
  }

  updated() {
    return new Keys(expand(this.secret, "traffic upd"));
  }
}

/** A TLS 1.3 client. `stream` is the server's end, whose writes wait until `next` takes them. */
export class ScriptedClient {
  #toServer;
  #fromServer;
  #unread = new Uint8Array(0);
  /** Whether the server has cancelled its input. */
  wasReset = false;

  constructor() {
    const readable = new ReadableStream({
      start: (controller) => void (this.#toServer = controller),
      cancel: () => void (this.wasReset = true),
    }, { highWaterMark: 0 });
    const output = new TransformStream();
    this.#fromServer = output.readable.getReader();
    this.stream = { readable, writable: output.writable };
  }

  /** How many chunks the server has yet to read. */
  get backlog() {
    return 0 - this.#toServer.desiredSize;
  }

  send(...parts) {
    this.#toServer.enqueue(concat(parts));
  }

  seal(type, data, padding) {
    return this.sending.seal(type, data, padding);
  }

  keyUpdate(request) {
    const sealed = this.seal(22, message(24, Uint8Array.of(request)));
    this.sending = this.sending.updated();
    return sealed;
  }

  end() {
    this.#toServer.close();
  }

  reset(error) {
    this.#toServer.error(error);
    this.#fromServer.cancel(error).catch(() => {});
  }

  /** The server's next record, decrypted, or `undefined` at its end. Follows a KeyUpdate. */
  async next() {
    let next;
    while (!(next = decodeTlsRecord(this.#unread))) {
      const { done, value } = await this.#fromServer.read();
      if (done) return;
      this.#unread = concat([this.#unread, value]);
    }
    const { type, payload } = next;
    this.#unread = this.#unread.subarray(5 + payload.length);
    if (type !== 23) return { type, payload };
    const opened = this.receiving.open(payload);
    if (opened.type === 22 && opened.payload[0] === 24) this.receiving = this.receiving.updated();
    return opened;
  }

  /** Sends a hello, reads the server's flight, and gives the Finished message to answer with. */
  async begin(extensions, sendHello = (hello) => this.send(record(22, hello))) {
    const algorithm = { name: "X25519" };
    const { subtle } = globalThis.crypto;
    const pair = await subtle.generateKey(algorithm, true, ["deriveBits"]);
    const share = x25519Share(new Uint8Array(await subtle.exportKey("raw", pair.publicKey)));
    const transcript = [clientHello({ extensions: { 51: share, ...extensions } })];
    sendHello(transcript[0]);
    transcript.push((await this.next()).payload);
    const peer = await subtle.importKey("raw", transcript[1].subarray(-32), algorithm, true, []);
    const shared = await subtle.deriveBits({ ...algorithm, public: peer }, pair.privateKey, 256);

    const zeros = new Uint8Array(32);
    const step = (secret, input) => hmac(expand(secret, "derived", sha256([])), input);
    const keys = (secret, label) => new Keys(expand(secret, label, sha256(transcript)));
    const secret = step(hmac(zeros, zeros), new Uint8Array(shared));
    this.sending = keys(secret, "c hs traffic");
    this.receiving = keys(secret, "s hs traffic");
    while (transcript.at(-1)[0] !== 20) transcript.push((await this.next()).payload);
    this.certificate = decodeTlsHandshake(transcript[3]).body.subarray(7, -2);
    this.receiving = keys(step(secret, zeros), "s ap traffic");
    this.afterFinished = keys(step(secret, zeros), "c ap traffic");
    return message(20, hmac(expand(this.sending.secret, "finished"), sha256(transcript)));
  }

  finish(finished) {
    this.send(this.seal(22, finished));
    this.sending = this.afterFinished;
  }
}

/** Completes a handshake, and gives both ends. */
export async function connect(authority, options, extensions) {
  const client = new ScriptedClient();
  const serving = authority.serve(client.stream, options);
  client.finish(await client.begin(extensions));
  const plain = await serving;
  return { client, plain, reader: plain.readable.getReader(), writer: plain.writable.getWriter() };
}

/** Serves TLS on loopback. `outcomes` has a promise for each connection: a result, or an error. */
export function listenTls(authority, handle, options) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const outcomes = [];
  const sockets = [];
  const accepting = (async () => {
    for await (const socket of listener) {
      sockets.push(socket);
      const serving = authority.serve(halfClosing(socket), options);
      outcomes.push(serving.then(handle).catch((error) => error));
    }
  })();
  return {
    port: listener.addr.port,
    outcomes,
    async [Symbol.asyncDispose]() {
      listener.close();
      await accepting;
      sockets.forEach(closeSocket);
      await Promise.all(outcomes);
    },
  };
}

/** Deno's own streams close the whole socket when either ends. */
function halfClosing(socket) {
  const readable = new ReadableStream({
    async pull(controller) {
      const buffer = new Uint8Array(65536);
      const length = await socket.read(buffer);
      if (length === null) controller.close();
      else controller.enqueue(buffer.subarray(0, length));
    },
    cancel: () => closeSocket(socket),
  }, { highWaterMark: 0 });
  const writable = new WritableStream({
    async write(bytes) {
      while (bytes.length > 0) bytes = bytes.subarray(await socket.write(bytes));
    },
    close: () => socket.closeWrite(),
    abort: () => closeSocket(socket),
  });
  return { readable, writable };
}

function closeSocket(socket) {
  try {
    socket.close();
  } catch { /* It was closed already. */ }
}
