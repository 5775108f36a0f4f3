import { existsSync, rmSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { attempt } from "../../support/child.ts";
import { commandOf } from "../../support/deployment.ts";
import {
  CHART,
  HELM,
  helm,
  helmInstall,
  kubectl,
  NODES,
  pods,
  RELEASE,
  uninstallChart,
  varLibOf,
  vlmc,
} from "./cluster.ts";

/** Their images come from a registry. Every other value is the default. */
const NO_SIDECARS =
  "--set=csi.provisioner.enabled=false,csi.resizer.enabled=false,csi.snapshotter.enabled=false";

const secret = () => kubectl("get", "secret", `${RELEASE}-tls`, "--output=jsonpath={.data}");
const storeNodes = () => NODES.filter((node) => existsSync(varLibOf(node, "archipelago")));

async function containers(): Promise<string[]> {
  return (await pods()).map(
    ({ metadata, status }) => `${metadata.uid} ${status.containerStatuses?.map((each) => each.restartCount)}`,
  );
}

async function removeRelease(): Promise<void> {
  await uninstallChart();
  await kubectl("delete", "--ignore-not-found", `configmap/${RELEASE}-store`, `pod/${RELEASE}-smoke-test`);
  await kubectl("uncordon", ...NODES);
  for (const node of NODES) rmSync(varLibOf(node, "archipelago"), { recursive: true, force: true });
}

describe("a release with no values", () => {
  let notes: string;

  beforeAll(async () => {
    await removeRelease();
    await kubectl("delete", "--ignore-not-found", `secret/${RELEASE}-tls`);
    await kubectl("label", "nodes", "--all", "archipelago.io/cache-");
    await kubectl("cordon", "node1");
    notes = await helmInstall(NO_SIDECARS);
    // From now on node1 would be the first choice for a store.
    await kubectl("uncordon", "node1");
  });
  afterAll(removeRelease);

  it("keeps its store on the first usable node, and says so and what to do next", () => {
    expect(storeNodes()).toEqual(["node2"]);
    expect(notes).toContain("on node2");
    expect(notes).toContain("kubectl label node NODE archipelago.io/cache=true");
    expect(notes).toContain("Production needs");
  });

  it("passes helm test", async () => {
    expect(await helm("test", RELEASE, "--logs")).toMatch(/Phase:\s+Succeeded/);
  });

  it("restarts nothing in an upgrade with no changes", async () => {
    const before = await containers();
    await helmInstall(NO_SIDECARS);
    expect(await containers()).toEqual(before);
  });

  it.for(["store.node=node3", "store.path=/var/lib/other", "store.shared=true"])(
    "refuses to leave its volumes behind for %s",
    async (value) => {
      const { code, stderr } = await attempt(HELM, "upgrade", RELEASE, CHART, NO_SIDECARS, "--set", value);
      expect(stderr).toContain("the volumes are in file:/var/lib/archipelago (unshared) on node2");
      expect(code).toBe(1);
    },
  );

  it("never replaces its TLS Secret, even if the job runs again", async () => {
    const before = await secret();
    const { stdout } = await attempt(...commandOf("archipelago"), "make-tls-secret", `${RELEASE}-tls`);
    expect(stdout).toContain("is kept");
    expect(await secret()).toBe(before);
  });

  it("finds its volumes after an uninstall", async () => {
    const fromMapperd = (script: string) =>
      kubectl("exec", `deploy/${RELEASE}-mapperd`, "--", "sh", "-c", script);
    await fromMapperd("echo survives >/tmp/in && truncate -s 1M /tmp/in && vlmc import /tmp/in kept");
    const before = await secret();

    await uninstallChart();
    await helmInstall(NO_SIDECARS);

    expect(await vlmc("ls")).toContain("kept");
    expect(await fromMapperd("vlmc export kept /tmp/out >&2 && head -n 1 /tmp/out")).toBe("survives\n");
    expect(storeNodes()).toEqual(["node2"]);
    expect(await secret()).toBe(before);
  });
});
