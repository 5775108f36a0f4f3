import { availableParallelism } from "node:os";
import { configDefaults, defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Each has a configuration of its own.
    exclude: [...configDefaults.exclude, "test/{cluster,ceph,kube,ocfs2}/**"],
    // The default is one fewer, but the tests wait for their servers much of the time.
    maxWorkers: availableParallelism(),
    // Limits that only end a hang. No test asserts on time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
