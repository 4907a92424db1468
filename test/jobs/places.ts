import { Redis } from "ioredis";
import { defer } from "../support/cleanup.ts";
import { redisSpace } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { openJobs, shareDatabase, storedJobs } from "./open-jobs.ts";

/** Somewhere for one test's jobs to live. `stored` names the jobs that it holds. */
export const places = {
  async files() {
    const dir = await tempDir();
    const stored = () => {
      const database = shareDatabase(dir);
      return storedJobs(database).finally(database.close);
    };
    return place({ dir }, stored);
  },
  async redis(space = redisSpace()) {
    return place({ ...space, lease: 1000 }, async () => {
      const client = new Redis(space.url);
      return client.keys(`${space.prefix}:*:job-*`).finally(() => client.disconnect());
    });
  },
};

function place(address, stored) {
  return {
    address,
    stored,
    open(options = {}) {
      const jobs = openJobs({ ...address, ...options });
      defer(() => jobs.close());
      return jobs;
    },
  };
}
