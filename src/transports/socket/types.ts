import type { Namespace, Socket } from "socket.io";
import type { ClientEvents, ServerEvents, WatchEvents } from "../../protocol/messages.ts";

export type ClientSocket = Socket<ClientEvents, ServerEvents & WatchEvents>;
export type ClientNamespace = Namespace<ClientEvents, ServerEvents & WatchEvents>;
