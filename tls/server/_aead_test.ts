import assert from "node:assert/strict";
import { hex, utf8 } from "../../tests/support/tls.ts";
import { nobleChaCha, webCryptoChaCha } from "./_aead.ts";

// RFC 8439 §2.8.2.
const secret = Uint8Array.from({ length: 32 }, (_, index) => 0x80 + index);
const nonce = hex("07000000 4041424344454647");
const additional = hex("50515253c0c1c2c3c4c5c6c7");
const plaintext = utf8(
  "Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, " +
    "sunscreen would be it.",
);
const sealed = hex(
  "d31a8d34648e60db7b86afbc53ef7ec2a4aded51296e08fea9e2b5a736ee62d63dbea45e8ca9671282fafb69" +
    "da92728b1a71de0a9e060b2905d6a5b67ecd3b3692ddbd7f2d778b8c9803aee328091b58fab324e4fad67594" +
    "5585808b4831d7bc3ff4def08e4b7a9de576d26586cec64b6116 1ae10b594f09e26a7e902ecbd0600691",
);

/** The same bytes at an odd offset, as a record's payload is. */
const unaligned = (bytes) => Uint8Array.of(0, ...bytes).subarray(1);

for (const load of [webCryptoChaCha, nobleChaCha]) {
  Deno.test(`${load.name} gives RFC 8439's example, at any offset`, async () => {
    const key = await (await load())(unaligned(secret));
    assert.deepEqual(await key.encrypt(nonce, additional, unaligned(plaintext)), sealed);
    assert.deepEqual(await key.decrypt(nonce, additional, unaligned(sealed)), plaintext);
  });

  Deno.test(`${load.name} refuses a changed or a cut message`, async () => {
    const key = await (await load())(secret);
    for (const [at, byte] of sealed.entries()) {
      await assert.rejects(key.decrypt(nonce, additional, sealed.with(at, byte ^ 1)));
      await assert.rejects(key.decrypt(nonce, additional, sealed.subarray(0, at)));
    }
    await assert.rejects(key.decrypt(nonce, additional.subarray(1), sealed));
  });
}
