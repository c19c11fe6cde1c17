// What makes a host behave like a small stack on a slow machine, such as mTCP on DOS.
import { decodeEthernet, encodeEthernet, EtherType } from "../../ethernet/mod.ts";
import { decodeIpv4, encodeIpv4, IpProtocol } from "../../ipv4/mod.ts";
import {
  decodeTcp,
  decodeTcpOptions,
  encodeTcp,
  encodeTcpOptions,
  TcpFlag,
} from "../../tcp/mod.ts";

/** Takes options out of each SYN, so that both ends believe that the other is an old stack. */
export function withholding(names, link) {
  function send(bytes) {
    const frame = decodeEthernet(bytes);
    const packet = frame.etherType === EtherType.Ipv4 && decodeIpv4(frame.payload);
    const segment = packet && packet.protocol === IpProtocol.Tcp && decodeTcp(packet.payload);
    if (!segment || !(segment.flags & TcpFlag.Syn)) return link.send(bytes);
    const options = decodeTcpOptions(segment.options);
    for (const name of names) delete options[name];
    segment.options = encodeTcpOptions(options);
    packet.payload = encodeTcp(segment, { addresses: packet });
    return link.send(encodeEthernet({ ...frame, payload: encodeIpv4(packet) }));
  }
  return names.length > 0 ? { ...link, send } : link;
}

/** A link whose stack has only `buffers` packet buffers, and spends `frameMs` on each frame. */
export function withFewBuffers(link, clock, { buffers, frameMs }) {
  const held = [];
  let cancel;
  function open(listener) {
    function process() {
      const frame = held.shift();
      if (held.length > 0) cancel = clock.schedule(frameMs, process);
      listener.receive(frame);
    }
    function receive(frame) {
      if (held.length === buffers) return;
      if (held.length === 0) cancel = clock.schedule(frameMs, process);
      held.push(frame.slice());
    }
    link.open({ ...listener, receive });
  }
  function close() {
    cancel?.();
    link.close();
  }
  return { ...link, open, close };
}
