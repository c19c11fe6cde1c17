import { deepEqual } from "node:assert/strict";
import { resolveLimits } from "./limits.ts";

Deno.test("a limit that is undefined keeps its default", () => {
  deepEqual(resolveLimits({ maxLeases: undefined }), resolveLimits());
});
