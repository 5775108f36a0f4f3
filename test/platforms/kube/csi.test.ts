import { join } from "node:path";
import { beforeAll, expect, it, onTestFinished } from "vitest";
import { NodeService } from "../../../services/common/transport/generated/csi/csi.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { installChart, kubectl, onNode, vlmc } from "./cluster.ts";
import {
  callAt,
  capability,
  controllerSocket,
  createVolume,
  deleteVolume,
  Mode,
  nodeSocket,
  signallerOf,
} from "./csi-calls.ts";

const PLACES = "/var/lib/kubelet/csi-tests";

const stage = (node: string, volumeId: string, fsType?: string) =>
  callAt(nodeSocket(node), NodeService.nodeStageVolume, {
    volumeId,
    stagingTargetPath: `${PLACES}/${volumeId} staged`,
    volumeCapability: capability(fsType),
  });
const unstage = (node: string, volumeId: string) =>
  callAt(nodeSocket(node), NodeService.nodeUnstageVolume, {
    volumeId,
    stagingTargetPath: `${PLACES}/${volumeId} staged`,
  });

async function scratchVolume(name: string, sizeBytes = 32 * MiB): Promise<string> {
  const id = await createVolume(name, { sizeBytes });
  onTestFinished(async () => {
    for (const node of ["node1", "node2"]) await unstage(node, id);
    await deleteVolume(id);
  });
  return id;
}

beforeAll(() => installChart());

it("passes csi-sanity", async () => {
  await onNode("node1", "mkdir", "-p", PLACES);
  const output = await onNode(
    "node1",
    join(process.env.KUBE_TOOLS!, "csi-sanity"),
    ...[
      `--csi.endpoint=unix://${nodeSocket("node1")}`,
      `--csi.controllerendpoint=unix://${await controllerSocket()}`,
    ],
    ...[`--csi.mountdir=${PLACES}/target`, `--csi.stagingdir=${PLACES}/staging`],
    ...[`--csi.testvolumesize=${16 * MiB}`, "--ginkgo.no-color", "--ginkgo.seed=1"],
    // Growing a mounted ext4 takes CAP_SYS_RESOURCE, which a sandbox may lack.
    "--csi.testvolumeaccesstype=block",
  );
  expect(Number(/(\d+) Passed \| 0 Failed/.exec(output)![1])).toBeGreaterThan(55);
});

it("refuses a volume to a second node, also while the first node's vlmcd is away", async () => {
  const id = await scratchVolume("a name/with \u00e9verything\n");
  await stage("node1", id, "ext4");
  await onNode("node1", "sh", "-c", `echo kept >"${PLACES}/${id} staged/file"`);
  const refused = { code: "busy", message: expect.stringMatching(/reserved by csi:node1/) };
  await expect(stage("node2", id, "ext4")).rejects.toMatchObject(refused);

  const signalVlmcd = await signallerOf("vlmcd", "node1");
  await signalVlmcd("SIGSTOP");
  try {
    await until("vlmcd to count as silent", async () => / down /.test(await vlmc("status")));
    await expect(stage("node2", id, "ext4")).rejects.toMatchObject(refused);
  } finally {
    await signalVlmcd("SIGCONT");
  }
  await unstage("node1", id);
  await stage("node2", id, "ext4");
  expect(await onNode("node2", "cat", `${PLACES}/${id} staged/file`)).toBe("kept\n");
});

it("formats nothing that holds data, nor anything whose reads fail", async () => {
  const id = await scratchVolume("pvc-precious");
  await stage("node1", id);
  const target = { volumeId: id, targetPath: `${PLACES}/device` };
  await callAt(nodeSocket("node1"), NodeService.nodePublishVolume, {
    ...target,
    stagingTargetPath: `${PLACES}/${id} staged`,
    volumeCapability: capability(),
    readonly: false,
  });
  await onNode("node1", "sh", "-c", `echo precious | dd of=${target.targetPath} conv=fsync`);
  await callAt(nodeSocket("node1"), NodeService.nodeUnpublishVolume, target);
  await expect(stage("node1", id, "ext4")).rejects.toThrow(/shows no filesystem/);
  await unstage("node1", id);
  await expect(stage("node2", id, "ext4")).rejects.toThrow(/shows no filesystem/);
  await unstage("node2", id);
  const content = () =>
    kubectl("exec", "deploy/archipelago-mapperd", "--", "sh", "-c", `vlmc export ${id} - | tr -d '\\0'`);
  expect(await content()).toBe("precious\n");

  // A clone's first chunk is in an object that has gone, so that reading it is an error.
  const { name: snapshot } = JSON.parse(await vlmc("--json", "snapshot", id, "precious@now"));
  const clone = await createVolume("pvc-unreadable", {
    sizeBytes: 32 * MiB,
    from: { kind: "snapshot", id: snapshot },
    parameters: { cache: "off" },
  });
  const object = (await onNode("node1", "grep", "-rl", "precious", "/mnt/store/objects")).trim();
  await onNode("node1", "mv", object, "/mnt/hidden");
  await expect(stage("node1", clone, "ext4")).rejects.toThrow(/shows no filesystem|blkid failed/);
  await onNode("node1", "mv", "/mnt/hidden", object);
  await unstage("node1", clone);
  expect(
    JSON.parse(await vlmc("--json", "df")).entries.find(({ name }) => name === clone).exclusiveBytes,
  ).toBe(0);
  await deleteVolume(clone);
  await vlmc("rm", snapshot);
});

it("leaves a volume blank whose mkfs failed, and refuses what it does not offer", async () => {
  const id = await scratchVolume("pvc-small");
  await expect(stage("node1", id, "xfs")).rejects.toThrow(/mkfs.xfs failed/);
  // With no unstaging, as a kubelet would leave it.
  await stage("node2", id, "ext4");
  const reader = {
    volumeId: id,
    stagingTargetPath: `${PLACES}/reader`,
    volumeCapability: capability("ext4", Mode.manyReaders),
  };
  await expect(callAt(nodeSocket("node2"), NodeService.nodeStageVolume, reader)).rejects.toThrow(
    /another access mode/,
  );
  await unstage("node2", id);
  await expect(stage("node2", id, "xfs")).rejects.toThrow(/holds ext4, not xfs/);

  const sizeBytes = MiB;
  await expect(createVolume("x", { sizeBytes, mode: Mode.manyWriters })).rejects.toThrow(/one node only/);
  await expect(createVolume("x", { sizeBytes, parameters: { iop: "5" } })).rejects.toThrow(
    /"iop=5" is not a setting/,
  );
  await expect(createVolume("x", { sizeBytes: 2 ** 51 })).rejects.toMatchObject({ code: "out-of-range" });
  await expect(createVolume("pvc-small", { sizeBytes, parameters: { cache: "off" } })).rejects.toMatchObject({
    code: "exists",
  });
});
