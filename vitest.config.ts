import { configDefaults, defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // See vitest.cluster.config.ts.
    exclude: [...configDefaults.exclude, "test/cluster/**"],
    // Limits that only end a hang. No test asserts on time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
