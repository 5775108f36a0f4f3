import { beforeAll, expect, it } from "vitest";
import type { San } from "./san.ts";
import { ARCHIPELAGO, type SanNode } from "./san-node.ts";

async function whileMounted(node: SanNode, options: string, work: () => Promise<void>): Promise<void> {
  await node.mount(options);
  await work().finally(() => node.leave());
}

/** What a blocker that must not start says. One that starts after all is stopped, and fails the test. */
async function refusalOf(node: SanNode, store: string): Promise<string> {
  const output = await node.run(`
    ${ARCHIPELAGO} blocker --store ${store} --listen unix:/tmp/refused.sock >/tmp/refused 2>&1 &
    while [ -e /proc/$!/exe ]; do grep -q Ready /tmp/refused && kill $!; sleep 0.5; done
    wait $!; echo "exit $?"; cat /tmp/refused`);
  expect(output).toMatch(/^exit 2\narchipelago: [^\n]*\n$/);
  expect(await node.run("ls /san")).not.toContain("refused");
  return output;
}

/** Needs the disk unmounted. Each test has a node to itself, since starting Node there is slow. */
export function refusals(san: San): void {
  const [first, second] = san.nodes;
  beforeAll(() => san.format("-C 128K --fs-features=nosparse,nounwritten,norefcount"));

  it.concurrent("a blocker refuses a missing mount, and one with localflocks", async () => {
    expect(await refusalOf(first, "ocfs2:/san/refused")).toMatch(/not on OCFS2.*mount the shared disk/);
    await whileMounted(first, "barrier=1,localflocks", async () => {
      expect(await refusalOf(first, "ocfs2:/san/refused")).toMatch(/localflocks.*without that option/);
    });
  });

  it.concurrent("the default options are refused under file: too, and doctor adds what is slow", () =>
    whileMounted(second, "rw", async () => {
      expect(await refusalOf(second, "file:/san/refused")).toContain("mount it with -o barrier=1");

      const { code, output } = await second.attempt(
        `${ARCHIPELAGO} doctor --json --store ocfs2:/san/refused 2>/dev/null`,
      );
      expect(code).toBe(2);
      expect(JSON.parse(output).findings.filter(({ level }) => level !== "ok")).toEqual([
        { level: "unsafe", message: expect.stringContaining("-o barrier=1") },
        { level: "slow", message: expect.stringContaining("-o noatime") },
        { level: "slow", message: expect.stringContaining("the features sparse and unwritten") },
        { level: "slow", message: expect.stringContaining("clusters of 128 KiB") },
      ]);
    }),
  );
}
