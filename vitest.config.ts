import { configDefaults, defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Each has a configuration of its own.
    exclude: [...configDefaults.exclude, "test/{cluster,ceph,kube,ocfs2}/**"],
    // Limits that only end a hang. No test asserts on time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
