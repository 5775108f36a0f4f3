import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Limits that only end a hang. No test asserts on time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
