import { afterAll, beforeAll, expect, it } from "vitest";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { apply, continueApiServer, installChart, kubectl, onNode, stopApiServer, vlmc } from "./cluster.ts";
import { deleteVolume, expand, inPod, Mode, provision, signallerOf, startPod } from "./csi-calls.ts";

const XFS_BYTES = 320 * MiB;
const field = (object: string, path: string) => kubectl("get", object, `--output=jsonpath={${path}}`);
const mebibytesOf = async (pod: string, path: string) =>
  Number(await inPod(pod, `df -Pm ${path} | awk 'NR == 2 { print $2 }'`));
const fillIn = (pod: string, path: string) =>
  inPod(pod, `cd ${path}; head -c 3000000 /dev/urandom >file; sha256sum file >sum; sync -f file`);
const checkIn = (pod: string, path: string) => inPod(pod, `cd ${path}; sha256sum -c sum`);

beforeAll(async () => {
  await installChart();
  await provision("ext", { sizeBytes: 64 * MiB, fsType: "ext4", parameters: { iops: "50000" } });
  await provision("xfs", { sizeBytes: XFS_BYTES, fsType: "xfs" });
  await provision("raw", { sizeBytes: 8 * MiB });
  await startPod("first", "node1", ["ext", "xfs"], ["raw"]);
  await fillIn("first", "/ext");
  await fillIn("first", "/xfs");
});

afterAll(async () => {
  await kubectl("delete", "pods", "--selector=test=claims");
  await kubectl("delete", "volumesnapshots,pvc,pv", "--all");
  const entries = async () => JSON.parse(await vlmc("--json", "ls"));
  await until("the nodes to let go", async () =>
    (await entries()).every(({ reservedBy }) => reservedBy === ""),
  );
  for (const { name } of await entries()) if (name.startsWith("pvc-")) await deleteVolume(name);
  expect((await entries()).filter(({ name }) => /^(pvc|snapshot)-/.test(name))).toEqual([]);
});

it("applies class parameters, and gives a raw claim as a device", async () => {
  expect(JSON.parse(await vlmc("--json", "info", "pvc-ext"))).toMatchObject({
    policy: { iopsLimit: 50000 },
    reservedBy: "csi:node1",
  });
  await inPod("first", "echo raw-bytes | dd of=/dev/raw bs=4096 seek=100 conv=sync,fsync");
  const exported = await kubectl(
    "exec",
    "deploy/archipelago-mapperd",
    "--",
    "sh",
    "-c",
    "vlmc export pvc-raw - | tr -d '\\0'",
  );
  expect(exported).toBe("raw-bytes\n");
});

it("restores a VolumeSnapshot into a larger claim, and gives it to readers on two nodes", async () => {
  await apply({
    apiVersion: "snapshot.storage.k8s.io/v1",
    kind: "VolumeSnapshot",
    metadata: { name: "of-ext" },
    spec: { volumeSnapshotClassName: "archipelago", source: { persistentVolumeClaimName: "ext" } },
  });
  await kubectl("wait", "--for=jsonpath={.status.readyToUse}=true", "volumesnapshot/of-ext", "--timeout=2m");
  await inPod("first", "touch /ext/later; sync -f /ext/later");
  const content = await field("volumesnapshot/of-ext", ".status.boundVolumeSnapshotContentName");
  const from = {
    kind: "snapshot",
    id: await field(`volumesnapshotcontent/${content}`, ".status.snapshotHandle"),
  } as const;
  await provision("restored", { sizeBytes: 256 * MiB, fsType: "ext4", from });
  await provision("shared", { sizeBytes: 64 * MiB, fsType: "ext4", from, mode: Mode.manyReaders });
  await Promise.all([
    startPod("second", "node2", ["restored", "shared"]),
    startPod("third", "node3", ["shared"]),
  ]);

  await checkIn("second", "/restored");
  expect(await inPod("second", "ls /restored")).not.toContain("later");
  expect(await mebibytesOf("second", "/restored")).toBeGreaterThan(200);
  for (const pod of ["second", "third"]) {
    await checkIn(pod, "/shared");
    await expect(inPod(pod, "touch /shared/new")).rejects.toThrow(/Read-only/);
  }
});

it("mounts an XFS clone beside its source, and grows the source while it is in use", async () => {
  await provision("twin", { sizeBytes: XFS_BYTES, fsType: "xfs", from: { kind: "volume", id: "pvc-xfs" } });
  await expand("xfs", 2 * XFS_BYTES);
  await startPod("beside", "node1", ["xfs", "twin"]);
  await checkIn("beside", "/twin");
  await fillIn("beside", "/twin");
  await checkIn("beside", "/xfs");
  // So that the kubelet looks now, and not at its next round.
  await kubectl("annotate", "pod", "first", "resized=yes");
  await until("the filesystem to grow", async () => (await mebibytesOf("first", "/xfs")) > 500, 500);
  await inPod(
    "first",
    "fallocate -l 400M /xfs/large; echo end | dd of=/xfs/large bs=1M seek=399 conv=notrunc,fsync",
  );
});

it("fails over while the API server is down", async () => {
  const [{ cacheNode }] = JSON.parse(await vlmc("--json", "showmapped")).filter(
    ({ name }) => name === "pvc-ext",
  );
  const { uid } = JSON.parse(await field("pod/first", ".metadata"));
  const path = `/var/lib/kubelet/pods/${uid}/volumes/kubernetes.io~csi/pvc-ext/mount`;
  await onNode(
    "node1",
    "dd",
    "if=/dev/urandom",
    `of=${path}/unflushed`,
    "bs=4096",
    "count=64",
    "oflag=direct",
  );
  const sum = await onNode("node1", "sha256sum", `${path}/unflushed`);
  const signalCached = await signallerOf("cached", cacheNode);
  await stopApiServer();
  try {
    await signalCached("SIGKILL");
    await onNode(
      "node1",
      "sh",
      "-c",
      `sync -f ${path} && dd if=${path}/unflushed of=${path}/copy iflag=direct bs=4096 conv=fsync`,
    );
  } finally {
    await continueApiServer();
  }
  expect((await onNode("node1", "sha256sum", `${path}/copy`)).slice(0, 64)).toBe(sum.slice(0, 64));
});
