import { defineConfig } from "vitest/config";
import base from "./vitest.config.ts";

export default defineConfig({
  test: {
    ...base.test,
    include: ["test/platforms/ceph/**/*.test.ts"],
    exclude: [],
    globalSetup: "test/platforms/ceph/global-setup.ts",
    // A cluster's services take a peer that is starved of CPU for a hung one.
    fileParallelism: false,
  },
});
