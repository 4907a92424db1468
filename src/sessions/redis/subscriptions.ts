import { Cluster } from "ioredis";
import type { Log } from "../../base/log.ts";
import type { RedisClient } from "./connection.ts";

const RETRY_DELAY = 1000;

type Listener = (message: string) => void;

/**
 * Keeps a connection subscribed to a changing set of channels. ioredis by itself repeats neither a
 * subscription nor an unsubscription that failed, and does not say when messages may have been missed.
 */
export class Subscriptions {
  readonly #subscriber: RedisClient;
  readonly #log: Log;
  readonly #wanted = new Map<string, { listener: Listener; attempt: Promise<unknown> }>();
  /** Channels whose latest command Redis has not taken. */
  readonly #failed = new Set<string>();
  readonly #resumeListeners: (() => void)[] = [];
  #retry?: NodeJS.Timeout;
  #warned = false;

  /** Several of these may share one connection, as long as their channels differ. */
  constructor(subscriber: RedisClient, log: Log) {
    this.#subscriber = subscriber;
    this.#log = log;
    subscriber.on("message", (channel: string, text: string) => this.#wanted.get(channel)?.listener(text));
    subscriber.on("ready", () => {
      for (const channel of new Set([...this.#wanted.keys(), ...this.#failed])) void this.#renew(channel);
      this.#resume();
    });
  }

  /**
   * Listens on a channel, unless it does so already. Resolves once Redis delivers the channel's messages, or
   * once the first attempt has failed. In that case `onResume` tells when a later one has succeeded.
   */
  async add(channel: string, listener: Listener): Promise<void> {
    if (!this.#wanted.has(channel)) {
      this.#wanted.set(channel, { listener, attempt: this.#send("subscribe", channel) });
    }
    await this.#wanted.get(channel)?.attempt;
  }

  /** Never rejects. */
  async delete(channel: string): Promise<void> {
    if (this.#wanted.delete(channel)) await this.#send("unsubscribe", channel);
  }

  /** Calls back whenever messages flow again after a time in which some may have been missed. */
  onResume(listener: () => void): void {
    this.#resumeListeners.push(listener);
  }

  #resume(): void {
    for (const listener of this.#resumeListeners) listener();
  }

  /** Brings Redis in line with what is wanted of a channel. Resolves to whether that made a subscription. */
  #renew(channel: string): Promise<boolean> {
    const wanted = this.#wanted.get(channel);
    if (!wanted) return this.#send("unsubscribe", channel).then(() => false);
    const attempt = this.#send("subscribe", channel);
    wanted.attempt = attempt;
    return attempt;
  }

  async #send(command: "subscribe" | "unsubscribe", channel: string): Promise<boolean> {
    this.#failed.delete(channel);
    try {
      if (this.#subscriber.status !== "ready") throw new Error("Redis is not connected.");
      await this.#subscriber[command](channel);
      return true;
    } catch (error) {
      this.#failed.add(channel);
      // Without a connection, the next attempt comes with the `ready` event.
      if (this.#subscriber.status === "ready") this.#retryLater(error);
      return false;
    }
  }

  #retryLater(err: unknown): void {
    if (!this.#warned)
      this.#log.warn({ err }, "cannot subscribe in Redis; an ACL user needs access to channels");
    this.#warned = true;
    this.#retry ??= setTimeout(() => void this.#retryFailed(), RETRY_DELAY).unref();
  }

  async #retryFailed(): Promise<void> {
    this.#retry = undefined;
    const subscribed = await Promise.all([...this.#failed].map((channel) => this.#renew(channel)));
    if (subscribed.includes(true)) this.#resume();
  }
}

/**
 * Asks every server whether it has a subscriber to a channel. A Cluster delivers a message on all its servers,
 * but each counts only its own subscribers.
 */
export function askForSubscribers(redis: RedisClient, channel: string): Promise<boolean>[] {
  const servers = redis instanceof Cluster ? redis.nodes("all") : [redis];
  return servers.map(async (server) => Number((await server.pubsub("NUMSUB", channel))[1]) > 0);
}
