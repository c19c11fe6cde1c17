// The values are those of the simple 1-RTT handshake in RFC 8448 §3.
import assert from "node:assert/strict";
import { hex } from "../../tests/support/tls.ts";
import { tls13Cipher } from "./_ciphers.ts";
import {
  finishedData,
  handshakeSecret,
  masterSecret,
  trafficKeys,
  trafficSecrets,
} from "./_key_schedule.ts";
import { AES_128_GCM } from "./_suites.ts";

const shared = hex("8bd4054fb55b9d63fdfbacf9f04b9f0d35e6d63f537563efd46272900f89492d");
const handshake = hex("1dc826e93606aa6fdc0aadc12f741b01046aa6b99f691ed221a9f0ca043fbeac");
const serverHandshake = hex("b67b7d690cc16c4e75e54213cb2d37b4e9c912bcded9105d42befd59d391ad38");
const serverApplication = hex("a11af9f05531f856ad47116b45a950328204b4f44bfb6b3a4b4f1f3fcb631643");

Deno.test("the handshake's secrets and keys are RFC 8448's", async () => {
  assert.deepEqual(await handshakeSecret(shared), handshake);
  const hellos = hex("860c06edc07858ee8e78f0e7428c58edd6b43f2ca3e6e95f02ed063cf0e1cad8");
  assert.deepEqual(await trafficSecrets(handshake, "hs", hellos), {
    client: hex("b3eddb126e067f35a780b3abf45e2d8f3b1a950738f52e9600746a0e27a55a21"),
    server: serverHandshake,
  });
  assert.deepEqual(await trafficKeys(serverHandshake, 16), {
    key: hex("3fce516009c21727d0f2e4e86ee403bc"),
    iv: hex("5d313eb2671276ee13000b30"),
  });
});

Deno.test("the server's Finished is RFC 8448's", async () => {
  const transcript = hex("edb7725fa7a3473b031ec8ef65a2485493900138a2b91291407d7951a06110ed");
  assert.deepEqual(
    await finishedData(serverHandshake, transcript),
    hex("9b9b141d906337fbd2cbdce71df4deda4ab42c309572cb7fffee5454b78f0718"),
  );
});

Deno.test("the application secrets are RFC 8448's", async () => {
  const transcript = hex("9608102a0f1ccc6db6250b7b7e417b1a000eaada3daae4777a7686c9ff83df13");
  assert.deepEqual(await trafficSecrets(await masterSecret(handshake), "ap", transcript), {
    client: hex("9e40646ce79a7f9dc05af8889bce6552875afa0b06df0087f792ebb7c17504a5"),
    server: serverApplication,
  });
});

Deno.test("the server's close_notify is RFC 8448's", async () => {
  const record = new Uint8Array(24);
  await tls13Cipher(AES_128_GCM, serverApplication).seal(2, 21, hex("0100"), record);
  assert.deepEqual(record, hex("1703030013 b58fd67166ebf599d24720cfbe7efa7a8864a9"));
});
