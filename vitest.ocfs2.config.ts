import { defineConfig } from "vitest/config";
import base from "./vitest.config.ts";

export default defineConfig({
  test: {
    ...base.test,
    include: ["test/platforms/ocfs2/**/*.test.ts"],
    exclude: [],
    globalSetup: "test/platforms/ocfs2/set-up.ts",
    testTimeout: 600_000,
    hookTimeout: 600_000,
    // A blocker hangs up when a starved guest's disk seems stuck. Its clients then try again, and so do tests
    // that stand in for them. No other failure is tried again.
    retry: { count: 3, condition: /^(lost touch with node|no blocker can be reached)/ },
  },
});
