// The full handshake of TLS 1.2 (RFC 5246 §7.3) with ECDHE, from the ServerHello on.

import { concat, EMPTY } from "../../internal/bytes.ts";
import { randomBytes } from "../_crypto.ts";
import { readWhole, uint, utf8, vector } from "../_fields.ts";
import {
  CLIENT_KEY_EXCHANGE,
  FINISHED,
  SERVER_HELLO_DONE,
  SERVER_KEY_EXCHANGE,
} from "../handshake.ts";
import { RANDOM_SIZE, type TlsExtension } from "../hello.ts";
import { tls12Cipher } from "./_ciphers.ts";
import { checkFinished, type Conversation, type Identity, type Script } from "./_conversation.ts";
import { startKeyExchange } from "./_key_exchange.ts";
import { keyBlock, prf } from "./_key_schedule.ts";
import {
  applicationExtensions,
  certificate12,
  digitallySigned,
  ecdhParameters,
  serverHello,
} from "./_messages.ts";
import { type Choice, UNCOMPRESSED } from "./_negotiation.ts";
import { EXTENDED_MASTER_SECRET, type Offer, POINT_FORMATS, RENEGOTIATION_INFO } from "./_offer.ts";

const RENEGOTIATION_SIGNAL = 0x00ff;
const MASTER_SECRET_SIZE = 48;
const FINISHED_SIZE = 12;

export async function* handshake12(
  talk: Conversation,
  offer: Offer,
  choice: Choice,
  identity: Identity,
): Script {
  // RFC 8446 §4.1.3: this tells a TLS 1.3 client that someone has rewritten its hello.
  const downgradeMark = utf8("DOWNGRD\x01");
  const random = concat([randomBytes(RANDOM_SIZE - downgradeMark.length), downgradeMark]);
  const bothRandoms = concat([offer.random, random]);
  talk.send(serverHello({
    random,
    sessionId: EMPTY,
    cipherSuite: choice.suite.tls12Id,
    extensions: [...securityExtensions(offer), ...applicationExtensions(offer, choice)],
  }));
  talk.send(certificate12(identity.certificate));

  const exchange = await startKeyExchange(choice.group);
  const parameters = ecdhParameters(choice.group, exchange.publicKey);
  const signature = await identity.sign(concat([bothRandoms, parameters]));
  talk.send({ type: SERVER_KEY_EXCHANGE, body: concat([parameters, digitallySigned(signature)]) });
  talk.send({ type: SERVER_HELLO_DONE, body: EMPTY });

  const answer = yield CLIENT_KEY_EXCHANGE;
  const peerKey = readWhole(answer, "ClientKeyExchange", (from) => from.vector(1, "public key"));
  const shared = await exchange.agree(peerKey);
  const sessionHash = await talk.hash();
  // RFC 7627 §4.
  const master = offer.hasExtendedMasterSecret
    ? await prf(shared, "extended master secret", sessionHash, MASTER_SECRET_SIZE)
    : await prf(shared, "master secret", bothRandoms, MASTER_SECRET_SIZE);
  const keys = await keyBlock(choice.suite, master, { client: offer.random, server: random });

  yield "ChangeCipherSpec";
  talk.reader.use(tls12Cipher(choice.suite, keys.client));
  checkFinished(yield FINISHED, await prf(master, "client finished", sessionHash, FINISHED_SIZE));

  const body = await prf(master, "server finished", await talk.hash(), FINISHED_SIZE);
  talk.sendChangeCipherSpec();
  talk.writer.use(tls12Cipher(choice.suite, keys.server));
  talk.send({ type: FINISHED, body });
}

function securityExtensions(offer: Offer): TlsExtension[] {
  const extensions: TlsExtension[] = [];
  // RFC 5746 §3.6. OpenSSL 3 refuses a server that leaves this out, even if it never renegotiates.
  if (offer.renegotiatedConnection || offer.cipherSuites.includes(RENEGOTIATION_SIGNAL)) {
    extensions.push({ type: RENEGOTIATION_INFO, data: vector(1, EMPTY) });
  }
  if (offer.hasExtendedMasterSecret) extensions.push({ type: EXTENDED_MASTER_SECRET, data: EMPTY });
  if (offer.pointFormats) {
    extensions.push({ type: POINT_FORMATS, data: vector(1, uint(1, UNCOMPRESSED)) });
  }
  return extensions;
}
