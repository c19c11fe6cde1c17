import type { Clock } from "../../../internal/clock.ts";
import { ignore } from "../../../internal/errors.ts";
import type { Address } from "../../../internal/streams.ts";
import { TftpErrorCode, type TftpPacket } from "../../../udp/mod.ts";
import { returnPathOf } from "../../network/_return_path.ts";
import type { Stack } from "../../stack.ts";
import { blocksOf, openFile, toNetascii } from "./_blocks.ts";
import { Channel } from "./_channel.ts";
import { negotiate } from "./_negotiation.ts";
import type { TftpFiles } from "./types.ts";

export type FileRequest = Extract<TftpPacket, { filename: string }>;

/** What a server's transfers share. */
export interface TftpService {
  stack: Pick<Stack, "connectUdp">;
  files: TftpFiles;
  clock: Clock;
  maxBlockSize: number;
  onError(error: unknown): void;
}

/** One answer to a request, from a port of its own (RFC 1350 §4). */
export class Transfer {
  readonly client: Address;
  /** Stands for the link that the request came by. */
  readonly link: object | undefined;
  readonly #service: TftpService;
  readonly #request: FileRequest;
  readonly #ending = new AbortController();
  #channel: Channel | undefined;

  constructor(service: TftpService, client: Address, request: FileRequest, onEnd: () => void) {
    this.#service = service;
    this.client = client;
    this.link = returnPathOf(client)?.nic;
    this.#request = request;
    this.#ending.signal.addEventListener("abort", onEnd);
    // What is left to reject is a client that cannot be reached, and so cannot be told.
    this.#run().catch(ignore).finally(() => this.end());
  }

  /** Whether the client has acknowledged anything. */
  get isUnderWay(): boolean {
    return this.#channel?.wasAcknowledged ?? false;
  }

  /** Whether the client is only asking again, having heard nothing yet. */
  isRepeatedBy(client: Address, request: FileRequest): boolean {
    const isSameClient = client.hostname === this.client.hostname &&
      client.port === this.client.port && returnPathOf(client)?.nic === this.link;
    return isSameClient && !this.isUnderWay &&
      JSON.stringify(request) === JSON.stringify(this.#request);
  }

  /** Frees the port and the file. With a `message`, the client is sent an error first. */
  end(message?: string, code: number = TftpErrorCode.Other): void {
    this.#channel?.close(message ? { type: "error", code, message } : undefined);
    this.#ending.abort();
  }

  async #run(): Promise<void> {
    const { stack, clock, onError } = this.#service;
    const { signal } = this.#ending;
    const flow = await stack.connectUdp(this.client, { signal });
    if (signal.aborted) return flow.close();
    this.#channel = new Channel(flow, clock, () => this.end());
    try {
      await this.#answer(this.#channel);
    } catch (error) {
      if (signal.aborted) return;
      this.end("Cannot read the file");
      onError(error);
    }
  }

  async #answer(channel: Channel): Promise<void> {
    const { files, maxBlockSize } = this.#service;
    const { type, filename, mode, options } = this.#request;
    const { signal } = this.#ending;
    if (type === "write") return this.end("Files are read-only", TftpErrorCode.AccessViolation);
    if (mode !== "octet" && mode !== "netascii") {
      return this.end("The mode must be octet or netascii", TftpErrorCode.IllegalOperation);
    }
    const found = await files(filename, { remoteAddress: { ...this.client }, signal });
    if (!found) return this.end("File not found", TftpErrorCode.NotFound);
    const opened = openFile(found, signal);
    const file = mode === "netascii" ? toNetascii(opened) : opened;

    const terms = negotiate(options, { maxBlockSize, size: file.size });
    const deliver = (packet: TftpPacket) => channel.deliver(packet, terms.timeoutMs);
    const hasOptions = Object.keys(terms.accepted).length > 0;
    if (hasOptions && !await deliver({ type: "option-ack", options: terms.accepted })) return;
    let block = 0;
    for await (const payload of blocksOf(file, terms.blockSize)) {
      // No RFC says what follows block 65,535. Clients expect 0.
      block = (block + 1) & 0xffff;
      if (!await deliver({ type: "data", block, payload })) return;
    }
  }
}
