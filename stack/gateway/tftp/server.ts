import { systemClock } from "../../../internal/clock.ts";
import { checkClock, checkOptions, checkRange, checkType } from "../../../internal/checks.ts";
import { ignore } from "../../../internal/errors.ts";
import { Tally } from "../../_tally.ts";
import type { Datagram } from "../../socket/types.ts";
import type { Stack } from "../../stack.ts";
import { tryDecode } from "./_channel.ts";
import { type TftpService, Transfer } from "./_transfer.ts";
import type { TftpFiles, TftpOptions, TftpServer } from "./types.ts";

const TFTP_PORT = 69;
/** Of IPv4, UDP and a data packet. */
const HEADERS_LENGTH = 20 + 8 + 4;
/** RFC 2348. */
const MAX_BLOCK_SIZE = 65_464;

/**
 * Serves files by TFTP, read-only, at a gateway's or a host's own address. It knows the options
 * `blksize`, `tsize` and `timeout`.
 */
export function serveTftp(
  stack: Pick<Stack, "listenUdp" | "connectUdp">,
  files: TftpFiles,
  options: TftpOptions = {},
): TftpServer {
  const { port = TFTP_PORT, clock = systemClock, onError = ignore, signal } = checkOptions(
    options,
    {
      port: "any",
      mtu: "any",
      maxTransfers: "any",
      clock: "any",
      signal: "any",
      onError: "function",
    },
  );
  checkType(files, "files", "function");
  checkClock(clock);
  const mtu = checkRange("mtu", options.mtu ?? 1500, 576, 65_520);
  const maxTransfers = checkRange("maxTransfers", options.maxTransfers ?? 64, 1, 16_384);
  const maxBlockSize = Math.min(mtu - HEADERS_LENGTH, MAX_BLOCK_SIZE);
  const service: TftpService = { stack, files, clock, maxBlockSize, onError };
  const socket = stack.listenUdp({ port, signal });
  const transfers = new Set<Transfer>();
  let isClosed = false;

  function receive({ data, address }: Datagram): void {
    const request = tryDecode(data);
    if (isClosed || (request?.type !== "read" && request?.type !== "write")) return;
    if ([...transfers].some((transfer) => transfer.isRepeatedBy(address, request))) return;
    if (transfers.size >= maxTransfers) mostExpendable([...transfers]).end("Too many transfers");
    const transfer = new Transfer(service, address, request, () => transfers.delete(transfer));
    transfers.add(transfer);
  }

  function close(): void {
    isClosed = true;
    socket.close();
    for (const transfer of transfers) transfer.end("The server has closed");
  }

  socket.readable.pipeTo(new WritableStream({ write: receive })).then(close, close);
  return { localAddress: socket.localAddress, close, [Symbol.dispose]: close };
}

/** A flood must cost only its own link, and there only requests before transfers under way. */
function mostExpendable(transfers: Transfer[]): Transfer {
  const links = new Tally<unknown>();
  for (const { link } of transfers) links.hold(link);
  // The sort is stable, so the oldest comes first.
  return transfers.sort((a, b) =>
    links.count(b.link) - links.count(a.link) || Number(a.isUnderWay) - Number(b.isUnderWay)
  )[0];
}
