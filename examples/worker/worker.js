// A Wisp server and a CORS proxy, both at https://YOUR-WORKER/TOKEN/. See docs/guides/workers.md.

import { connect } from "cloudflare:sockets";
import { env } from "cloudflare:workers";
import { cloudflareWorker } from "guestwire/adapters/cloudflare";

export default cloudflareWorker({
  connect,
  origins: [env.ORIGIN],
  admit: (request) => !!env.TOKEN && new URL(request.url).pathname === `/${env.TOKEN}/`,
});
