import { createHash, timingSafeEqual } from "node:crypto";
import { checkText } from "../../internal/checks.ts";

/** A test for `password` whose timing gives nothing away. There is none without a password. */
export function passwordTest(password?: string): ((given: string) => boolean) | undefined {
  if (password === "") throw new TypeError("password must not be empty");
  if (password === undefined) return;
  checkText(password, "password");
  const digest = (text: string) => createHash("sha256").update(text).digest();
  return (given) => timingSafeEqual(digest(given), digest(password));
}
