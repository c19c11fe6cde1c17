import assert from "node:assert/strict";
import { parseHosts, parseResolvConf } from "./host_files.ts";

Deno.test("a resolv.conf is read as libc reads it", () => {
  const { servers, searchList } = parseResolvConf(
    "# nameserver 1.1.1.1\ndomain old\nsearch a b.test\nnameserver\t10.0.0.1 # VPN\r\n" +
      "nameserver x\nnameserver fe80::1%eth0",
  );
  assert.deepEqual(servers.map(({ hostname }) => hostname), ["10.0.0.1", "fe80::1%eth0"]);
  assert.deepEqual(searchList, ["a", "b.test"]);
  assert.deepEqual(parseResolvConf("").servers, [{ hostname: "127.0.0.1", port: 53 }]);
});

Deno.test("a hosts file gives every address of a name or an alias", () => {
  const hosts = parseHosts("192.0.2.1 A.test a # b\r\n#192.0.2.2 a\n\n::1\ta.test\nx c");
  assert.deepEqual([...hosts], [["a.test", ["192.0.2.1", "::1"]], ["a", ["192.0.2.1"]]]);
});
