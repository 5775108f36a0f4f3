import { spawnSync } from "node:child_process";
import { describe, it } from "vitest";
import { TOOL_PATH } from "./child.ts";

/** What is not simply a command on the PATH, with a shell command that succeeds when it is there. */
const PROBES: Record<string, string> = {
  nbdsh: "nbdsh --version",
  promtool: "promtool --version",
  "fio with nbd": "fio --enghelp=nbd",
  "static busybox": "command -v busybox && ! ldd $(command -v busybox)",
  "Debian's kernel": "apt-cache show linux-image-cloud-amd64",
  "FUSE and loop devices": '[ "$(id -u)" = 0 ] && [ -w /dev/fuse ] && [ -w /dev/loop-control ]',
  "mount namespaces":
    'if [ "$(id -u)" = 0 ]; then unshare --mount true; else unshare --map-root-user --mount true; fi',
  "network namespaces with nftables":
    'unshare --net $([ "$(id -u)" = 0 ] || echo --map-root-user) sh -c "ip link add type veth && nft add table ip probe"',
};

function isAvailable(tool: string): boolean {
  const probe = PROBES[tool] ?? `command -v ${tool}`;
  return spawnSync("sh", ["-c", probe], { env: { ...process.env, PATH: TOOL_PATH } }).status === 0;
}

/** A suite that needs outside tools. Without them it is skipped with a warning, or fails under CI=true. */
export function describeWith(tools: readonly string[], title: string, suite: () => void): void {
  const missing = tools.filter((tool) => !isAvailable(tool));
  const complaint = `"${title}" needs ${missing.join(", ")}; scripts/ensure-tools installs the packages`;
  if (missing.length === 0) {
    describe(title, suite);
  } else if (process.env.CI === "true") {
    it(title, () => {
      throw new Error(complaint);
    });
  } else {
    // Not console.warn: the runner may hide what a file without running tests logs.
    process.stderr.write(`SKIPPED: ${complaint}\n`);
    describe.skip(title, suite);
  }
}
