import { defineConfig } from "vitest/config";
import base from "./vitest.config.ts";

export default defineConfig({
  test: {
    ...base.test,
    include: ["test/system/cluster/**/*.test.ts"],
    exclude: [],
    testTimeout: 600_000,
    // Each file runs eleven services, which take a peer that is starved of CPU for a hung one.
    fileParallelism: false,
  },
});
