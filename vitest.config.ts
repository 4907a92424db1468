import { defineConfig } from "vitest/config";

const SLOW = "test/**/*.slow.test.ts";

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "slow" ? [SLOW] : ["test/**/*.test.ts"],
    exclude: mode === "slow" ? [] : [SLOW],
    globalSetup: "test/support/global-setup.ts",
    // Tests wait for conditions, so these only end a hang.
    testTimeout: mode === "slow" ? 600_000 : 90_000,
    hookTimeout: 180_000,
    env: { AWS_EC2_METADATA_DISABLED: "true", AWS_REGION: "us-east-1" },
  },
}));
