// Helpers for the HTTP and fetch tests. They also run on Node and in a browser.

import { ResponseParser } from "../../http/mod.ts";

export const toBytes = (text) =>
  typeof text === "string" ? Uint8Array.from(text, (character) => character.charCodeAt(0)) : text;

export function toText(bytes) {
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  }
  return text;
}

/** A promise, with the function that resolves it. */
export function deferred() {
  let resolve;
  const promise = new Promise((settle) => resolve = settle);
  return { promise, resolve };
}

/** A stream of `pieces`. An Error among them cuts it, and a promise holds it up. */
export function streamOf(pieces, cancel) {
  const left = [...pieces];
  return new ReadableStream({
    async pull(controller) {
      const piece = await left.shift();
      if (piece === undefined) controller.close();
      else if (piece instanceof Error) controller.error(piece);
      else controller.enqueue(toBytes(piece));
    },
    cancel,
  }, { highWaterMark: 0 });
}

/** The two ends of a connection in memory. */
export function streamPair() {
  const [up, down] = [0, 1].map(() => new TransformStream({}, {}, { highWaterMark: 1 }));
  return [
    { readable: down.readable, writable: up.writable },
    { readable: up.readable, writable: down.writable },
  ];
}

/** Parses `input`, cut at the offsets `cuts`, into whole messages and the error that ended them. */
export function parseAll(parser, input, cuts = [], ends = false) {
  const bytes = toBytes(input);
  const messages = [];
  const drain = () => {
    for (let event; (event = parser.next());) {
      if (event.type === "head") messages.push({ ...event, body: "" });
      else if (event.type === "data") messages.at(-1).body += toText(event.data);
      else messages.at(-1).trailers = event.trailers;
    }
  };
  try {
    let from = 0;
    for (const to of [...cuts, bytes.length]) {
      parser.feed(bytes.subarray(from, to));
      from = to;
      drain();
    }
    if (ends) parser.end();
    drain();
    return { messages };
  } catch (error) {
    return { messages, error };
  }
}

/** One end of a connection, driven byte for byte. */
export class RawHttp {
  /** Everything received so far. */
  text = "";
  #parser = new ResponseParser();

  constructor(stream) {
    this.reader = stream.readable.getReader();
    this.writer = stream.writable.getWriter();
  }

  send(text) {
    this.writer.write(toBytes(text)).catch(() => {});
    return this;
  }

  /** Reads until `part` has arrived. */
  async until(part) {
    while (!this.text.includes(part)) {
      if (!await this.#read()) throw new Error(`Ended without ${part}: ${this.text}`);
    }
    return this.text;
  }

  /** Reads to a clean end. */
  async rest() {
    while (await this.#read());
    return this.text;
  }

  /** Reads one response. `fields` has lower-case names, and joins repeats with a line feed. */
  async response(method = "GET") {
    if (method !== "GET") this.#parser.expect(method);
    const response = { body: "", fields: {} };
    for (let open = true;;) {
      const event = this.#parser.next();
      if (event?.type === "end") return response;
      if (event?.type === "data") response.body += toText(event.data);
      else if (event) {
        Object.assign(response, event);
        for (const [name, value] of event.headers) {
          const known = response.fields[name.toLowerCase()];
          response.fields[name.toLowerCase()] = known ? `${known}\n${value}` : value;
        }
      } else if (open) open = await this.#read();
      else throw new Error("Ended without a response");
    }
  }

  reset() {
    return this.reader.cancel().catch(() => {});
  }

  async #read() {
    const { done, value } = await this.reader.read();
    if (done) this.#parser.end();
    else {
      this.text += toText(value);
      this.#parser.feed(value);
    }
    return !done;
  }
}
