import type { Command } from "../_command.ts";
import { SERVER_FLAGS } from "../_server_flags.ts";

export const corsProxy: Command = {
  summary: "Run a CORS proxy, through which a guest in a browser tab can fetch any site",
  flags: [...SERVER_FLAGS, "allow", "only", "deny", "log", "log-file"],
  run: () => Promise.reject(new Error("cors-proxy is not built yet")),
};
