// An app as socketio-file-upload's README has it. LIBRARY is that package or its replacement.
import { createServer } from "node:http";
import { Server } from "socket.io";
import { announce } from "./announce.js";

const { default: SocketIOFileUpload } = await import(process.env.LIBRARY);

const server = createServer();
SocketIOFileUpload.listen(server);
new Server(server, { cors: { origin: true }, maxHttpBufferSize: 2 ** 21 }).on("connection", (socket) => {
  const uploader = new SocketIOFileUpload();
  uploader.dir = process.env.DIR;
  uploader.on("saved", ({ file }) => {
    file.clientDetail.key = file.pathName;
  });
  uploader.listen(socket);
});
announce(server);
