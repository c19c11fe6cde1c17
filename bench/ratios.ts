// The headline figures. Each divides two cells of one table, whose rows were measured side by side.

import type { Table } from "./measure.ts";

/** Our row, over the best of the others in the same column. */
type Ratio = [name: string, title: string, column: string, ours: string, ...others: string[]];

const [DOWN, UP, REQUESTS] = ["Download MB/s", "Upload MB/s", "Requests/s"];
const V86 = ["virtio, fetch, guestwire, offload", "virtio, fetch, v86"] as const;
const CIPHERS = ["HTTPS, ChaCha20-Poly1305", "HTTPS, AES-128-GCM"] as const;
const QEMU = ["guestwire, direct", "`-netdev user`"] as const;
const TAP = ["direct, guestwire `--offload`", "direct, slirp4netns", "direct, pasta"] as const;
const KERNEL = "The Linux kernel on a TAP device";

const RATIOS: Ratio[] = [
  ["Linux in v86 with offload, over v86's fetch backend: download", "Linux in v86", DOWN, ...V86],
  ["The same: upload", "Linux in v86", UP, ...V86],
  ["curl's HTTPS download in v86, ChaCha20 over AES-GCM", "HTTPS in v86", DOWN, ...CIPHERS],
  ["HTTPS over HTTP on TAP", "HTTPS on a TAP device", DOWN, "HTTPS", "HTTP"],
  ["Linux in QEMU, over `-netdev user`: download", "Linux in QEMU", DOWN, ...QEMU],
  ["The same: upload", "Linux in QEMU", UP, ...QEMU],
  ["TAP with offload, over the best C stack: download", KERNEL, DOWN, ...TAP],
  ["The same: upload", KERNEL, UP, ...TAP],
  ["The same: requests, warm", KERNEL, REQUESTS, ...TAP],
  ["IPv6 over IPv4 on TAP: download", "IPv6", DOWN, "IPv6", "IPv4"],
  ["The same: upload", "IPv6", UP, "IPv6", "IPv4"],
  ["The same with offload: download", "IPv6", DOWN, "IPv6, `--offload`", "IPv4, `--offload`"],
  ["The same with offload: upload", "IPv6", UP, "IPv6, `--offload`", "IPv4, `--offload`"],
];

/** The ratios that `tables` have the figures for, and the size of a page's bundle. */
export function summarize(tables: Table[]): Table {
  function cell(title: string, column: string, row: string): number {
    const table = tables.find((table) => table.title === title);
    return Number(table?.rows.find(([name]) => name === row)?.[table.columns.indexOf(column)]);
  }
  const rows = RATIOS.map(([name, title, column, ours, ...others]) => {
    const best = Math.max(...others.map((row) => cell(title, column, row)));
    return [name, cell(title, column, ours) / best];
  });
  const size = cell("Size", "Gzipped KB", "Gateway, fetch, Wisp and v86");
  rows.push(["The bundle of gateway, fetch, Wisp and v86, gzipped KB", size]);
  return {
    title: "At a glance",
    columns: ["Measure", "Result"],
    rows: rows.filter(([, value]) => !Number.isNaN(value)),
  };
}
