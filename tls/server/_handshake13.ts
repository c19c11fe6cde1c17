// The full handshake of TLS 1.3 (RFC 8446 §2), from the answer to the first ClientHello on.

import { concat } from "../../internal/bytes.ts";
import { randomBytes, sha256 } from "../_crypto.ts";
import { uint, utf8, vector } from "../_fields.ts";
import {
  CERTIFICATE_VERIFY,
  CLIENT_HELLO,
  ENCRYPTED_EXTENSIONS,
  FINISHED,
  type TlsHandshake,
} from "../handshake.ts";
import { encodeExtensions, RANDOM_SIZE } from "../hello.ts";
import { TLS_1_3 } from "../record.ts";
import { tls13Cipher } from "./_ciphers.ts";
import { checkFinished, type Conversation, type Identity, type Script } from "./_conversation.ts";
import { startKeyExchange } from "./_key_exchange.ts";
import { finishedData, handshakeSecret, masterSecret, trafficSecrets } from "./_key_schedule.ts";
import { applicationExtensions, certificate13, digitallySigned, serverHello } from "./_messages.ts";
import { checkRetry, type Choice, shareFor } from "./_negotiation.ts";
import { decodeOffer, KEY_SHARE, type Offer, SUPPORTED_VERSIONS } from "./_offer.ts";

export async function* handshake13(
  talk: Conversation,
  offer: Offer,
  choice: Choice,
  identity: Identity,
): Script {
  const { reader, writer } = talk;
  const { suite } = choice;
  const group = uint(2, choice.group);
  // §D.4: a client that sends a session ID wants to pass for TLS 1.2.
  const isDisguised = offer.sessionId.length > 0;
  const needsRetry = !shareFor(offer, choice.group);
  if (offer.hasEarlyData) reader.skipEarlyData();

  if (needsRetry) {
    // §4.1.4: a HelloRetryRequest is a ServerHello with a fixed random.
    await talk.restart();
    talk.send(hello(offer, choice, await sha256(utf8("HelloRetryRequest")), group));
    if (isDisguised) talk.sendChangeCipherSpec();
    const second = decodeOffer(yield CLIENT_HELLO);
    checkRetry(offer, second, choice);
    offer = second;
  }

  const exchange = await startKeyExchange(choice.group);
  const secret = await handshakeSecret(await exchange.agree(shareFor(offer, choice.group)!));
  const keyShare = concat([group, vector(2, exchange.publicKey)]);
  talk.send(hello(offer, choice, randomBytes(RANDOM_SIZE), keyShare));
  if (isDisguised && !needsRetry) talk.sendChangeCipherSpec();
  const handshake = await trafficSecrets(secret, "hs", await talk.hash());
  reader.use(tls13Cipher(suite, handshake.client));
  writer.use(tls13Cipher(suite, handshake.server));

  const extensions = encodeExtensions(applicationExtensions(offer, choice));
  talk.send({ type: ENCRYPTED_EXTENSIONS, body: extensions });
  talk.send(certificate13(identity.certificate));
  // §4.4.3.
  const context = utf8(`${" ".repeat(64)}TLS 1.3, server CertificateVerify\0`);
  const signature = await identity.sign(concat([context, await talk.hash()]));
  talk.send({ type: CERTIFICATE_VERIFY, body: digitallySigned(signature) });
  talk.send({ type: FINISHED, body: await finishedData(handshake.server, await talk.hash()) });

  const transcriptHash = await talk.hash();
  const application = await trafficSecrets(await masterSecret(secret), "ap", transcriptHash);
  writer.use(tls13Cipher(suite, application.server));
  checkFinished(yield FINISHED, await finishedData(handshake.client, transcriptHash));
  reader.use(tls13Cipher(suite, application.client));
}

function hello(
  { sessionId }: Offer,
  { suite }: Choice,
  random: Uint8Array,
  keyShare: Uint8Array,
): TlsHandshake {
  const extensions = [
    { type: SUPPORTED_VERSIONS, data: uint(2, TLS_1_3) },
    { type: KEY_SHARE, data: keyShare },
  ];
  return serverHello({ random, sessionId, cipherSuite: suite.tls13Id, extensions });
}
