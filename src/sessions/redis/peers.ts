import { Cluster } from "ioredis";
import { z } from "zod";
import { type Log, silentLog } from "../../base/log.ts";
import type { Peers } from "../../uploads/index.ts";
import { unique } from "../../uploads/index.ts";
import type { RedisClient } from "./connection.ts";
import { askForSubscribers, Subscriptions } from "./subscriptions.ts";

/**
 * The messages between nodes. Nodes of different releases exchange them, so an unknown message is ignored.
 */
const messageSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("release"), request: z.string(), from: z.string(), uploadId: z.string() }),
  z.object({ type: z.literal("released"), request: z.string() }),
]);

type Message = z.infer<typeof messageSchema>;

/**
 * Lets a node ask another node, over Redis pub/sub, to save and release an upload that it wants to take over.
 * Each node listens on a channel of its own, for requests and for answers.
 */
export class RedisPeers implements Peers {
  readonly node = unique();
  readonly #redis: RedisClient;
  readonly #subscriptions: Subscriptions;
  readonly #prefix: string;
  readonly #log: Log;
  /** By request id, the function that ends the wait for the answer. */
  readonly #waits = new Map<string, () => void>();
  #release: (uploadId: string) => Promise<void> = async () => {};

  /** `subscriber` is a second connection, which the Socket.IO adapter may share. The caller closes both. */
  constructor(redis: RedisClient, subscriber: RedisClient, options: { prefix: string; log?: Log }) {
    this.#redis = redis;
    this.#prefix = options.prefix;
    this.#log = options.log ?? silentLog;
    this.#subscriptions = new Subscriptions(subscriber, this.#log);
    void this.#subscriptions.add(this.#channel(this.node), this.#onMessage);
  }

  askToRelease(node: string, uploadId: string, timeout: number): Promise<void> {
    return new Promise((resolve) => {
      const request = unique();
      const finish = (): void => {
        clearTimeout(timer);
        this.#waits.delete(request);
        resolve();
      };
      const timer = setTimeout(finish, timeout);
      this.#waits.set(request, finish);
      this.#send(node, { type: "release", request, from: this.node, uploadId })
        .then((receivers) => receivers > 0 || this.#listensElsewhere(node))
        .then((heard) => heard || finish(), finish);
    });
  }

  onRelease(release: (uploadId: string) => Promise<void>): void {
    this.#release = release;
  }

  /** Stops listening, so that no node waits for this one. */
  async close(): Promise<void> {
    for (const finish of this.#waits.values()) finish();
    await this.#subscriptions.delete(this.#channel(this.node));
  }

  readonly #onMessage = (text: string): void => {
    this.#handle(text).catch((error) => this.#log.warn({ err: error }, "could not answer another node"));
  };

  async #handle(text: string): Promise<void> {
    const { data: message } = messageSchema.safeParse(JSON.parse(text));
    if (message?.type === "released") this.#waits.get(message.request)?.();
    if (message?.type !== "release") return;
    try {
      await this.#release(message.uploadId);
    } finally {
      // The answer is sent even if saving failed, since waiting longer would gain the other node nothing.
      await this.#send(message.from, { type: "released", request: message.request });
    }
  }

  #send(node: string, message: Message): Promise<number> {
    return this.#redis.publish(this.#channel(node), JSON.stringify(message));
  }

  /**
   * Whether a node is subscribed on another server of a Cluster than the one that took the message. Sharded
   * channels would count their receivers right, but need Redis 7 and a subscriber for each master.
   */
  async #listensElsewhere(node: string): Promise<boolean> {
    if (!(this.#redis instanceof Cluster)) return false;
    const answers = await Promise.allSettled(askForSubscribers(this.#redis, this.#channel(node)));
    return answers.some((answer) => answer.status === "fulfilled" && answer.value);
  }

  #channel(node: string): string {
    return `${this.#prefix}:node:${node}`;
  }
}
