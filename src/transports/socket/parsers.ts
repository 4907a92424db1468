import msgpack from "socket.io-msgpack-parser";
import { Decoder, Encoder, isPacketValid, type Packet } from "socket.io-parser";
import { MAX_META_SIZE } from "../../uploads/index.ts";
import { withinJsonLimit, withinMsgpackLimit } from "./decode-limits.ts";

/**
 * The most values in a message. It is above the metadata limit, so that metadata which is slightly too large
 * gets an error rather than a closed connection.
 */
const MAX_ITEMS = 2 * MAX_META_SIZE;

class JsonDecoder extends Decoder {
  constructor() {
    super({ maxAttachments: 1 });
  }

  override add(message: unknown): void {
    if (typeof message === "string" && !withinJsonLimit(message, MAX_ITEMS))
      throw new Error("too many objects");
    super.add(message);
  }
}

class MsgpackDecoder extends msgpack.Decoder {
  override add(message: unknown): void {
    if (!Buffer.isBuffer(message) || !withinMsgpackLimit(message, MAX_ITEMS))
      throw new Error("too many values");
    super.add(message);
  }

  /** Adds Socket.IO's packet check, since the library's own check passes packets that end the process. */
  override checkPacket(packet: Packet): void {
    if (!isPacketValid(packet)) throw new Error("invalid packet");
    super.checkPacket(packet);
  }
}

/**
 * Socket.IO's parsers, refusing messages that would decode to many times their size. A decoder that
 * throws closes its connection.
 */
export const PARSERS = {
  default: { Encoder, Decoder: JsonDecoder },
  msgpack: { Encoder: msgpack.Encoder, Decoder: MsgpackDecoder },
};
