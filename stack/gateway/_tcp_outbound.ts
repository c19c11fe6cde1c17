import { Account } from "../_memory.ts";
import type { NetworkInterface } from "../link/_network_interface.ts";
import type { TcpEndpoint } from "../socket/_tcp_endpoint.ts";
import type { Upstream } from "../upstream.ts";
import { dial } from "./_dial.ts";
import { Splice } from "./_splice.ts";

/** Answers the guest's SYN once the upstream has opened, then copies both ways until `onEnd`. */
export function carryTcp(
  endpoint: TcpEndpoint,
  nic: NetworkInterface,
  upstream: Upstream,
  onEnd: () => void,
): void {
  const memory = new Account(nic.memory);
  const target = { ...endpoint.localAddress };
  dial(endpoint, nic, memory, (options) => upstream.connect(target, options)).then(
    (outside) => endpoint.drive(new Splice(endpoint, nic, outside, memory, onEnd)),
    (error) => {
      endpoint.abort(error);
      memory.close();
      onEnd();
    },
  );
}
