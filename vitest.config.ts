import { availableParallelism } from "node:os";
import { join } from "node:path";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification, type TestUserConfig } from "vitest/node";

/** The Kubernetes files share one cluster, and run in the order of their names. */
class Sequencer extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    if (files.some(({ project }) => project.name !== "kube")) return super.sort(files);
    return files.toSorted((a, b) => (a.moduleId < b.moduleId ? -1 : 1));
  }
}

function project(name: string, folder: string, test: TestUserConfig = {}) {
  return { extends: true as const, test: { name, include: [`test/${folder}/**/*.test.ts`], ...test } };
}

const PATIENT = { testTimeout: 600_000, hookTimeout: 600_000 };
/** A cluster's services take a peer that is starved of CPU for a hung one. */
const ONE_AT_A_TIME = { fileParallelism: false };

export default defineConfig({
  test: {
    // The default is one fewer, but the tests wait for their servers much of the time.
    maxWorkers: availableParallelism(),
    // The tests start hundreds of processes, which would each compile the same code.
    env: { NODE_COMPILE_CACHE: join(import.meta.dirname, ".cache", "compiled") },
    // Limits that only end a hang. No test asserts on time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    sequence: { sequencer: Sequencer },
    // Node runs the sources as they are. Vite would put a getter behind every import, which slows the simulations.
    experimental: { viteModuleRunner: false },
    projects: [
      project("component", "{component,support}"),
      project("sim", "sim"),
      project("system", "system", { exclude: ["test/system/{cluster,guests,install}/**"] }),
      project("guests", "system/guests"),
      project("install", "system/install"),
      project("cluster", "system/cluster", { ...PATIENT, ...ONE_AT_A_TIME }),
      project("ceph", "platforms/ceph", {
        ...ONE_AT_A_TIME,
        globalSetup: "test/platforms/ceph/global-setup.ts",
      }),
      project("ocfs2", "platforms/ocfs2", {
        ...PATIENT,
        globalSetup: "test/platforms/ocfs2/set-up.ts",
        // A blocker hangs up when a starved guest's disk seems stuck. Its clients then try again, and so do tests
        // that stand in for them. No other failure is tried again.
        retry: { count: 3, condition: /^(lost touch with node|no blocker can be reached)/ },
      }),
      project("kube", "platforms/kube", { ...PATIENT, ...ONE_AT_A_TIME }),
    ],
  },
});
