import { availableParallelism } from "node:os";
import { join } from "node:path";
import { configDefaults, defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Each has a configuration of its own.
    exclude: [...configDefaults.exclude, "test/platforms/**", "test/system/cluster/**"],
    // The default is one fewer, but the tests wait for their servers much of the time.
    maxWorkers: availableParallelism(),
    // The tests start hundreds of processes, which would each compile the same code.
    env: { NODE_COMPILE_CACHE: join(import.meta.dirname, ".cache", "compiled") },
    // Limits that only end a hang. No test asserts on time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
