import type { Header } from "./message.ts";

/** Gives `message` the fields that a browser's constructor would drop, such as Host and cookies. */
export function withHeaders<T extends Request | Response>(message: T, fields: Header[]): T {
  if (fields.every(([name]) => message.headers.has(name))) return message;
  return Object.defineProperty(message, "headers", { value: new Headers(fields) });
}
