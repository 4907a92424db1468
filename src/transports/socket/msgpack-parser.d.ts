declare module "socket.io-msgpack-parser" {
  const parser: { Encoder: unknown; Decoder: unknown };
  export default parser;
}
