declare module "socket.io-msgpack-parser" {
  class Decoder {
    add(message: unknown): void;
    checkPacket(packet: object): void;
  }
  const parser: { Encoder: unknown; Decoder: typeof Decoder };
  export default parser;
}
