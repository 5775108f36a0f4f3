import { mkdir, rmdir, stat, statfs, unlink, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import type { MappedDevice } from "../common/contracts/devices.ts";
import { ArchipelagoError, errnoOf } from "../common/contracts/errors.ts";
import {
  type NodeExpandVolumeRequest,
  type NodePublishVolumeRequest,
  type NodeServer,
  NodeService,
  type VolumeUsage,
} from "../common/transport/generated/csi/csi.ts";
import type { RpcServer } from "../common/transport/grpc/server.ts";
import { Exclusion } from "./exclusion.ts";
import { grow } from "./filesystems.ts";
import { bindMount, type Mount, mountAt, unmount } from "./mounts.ts";
import { accessOf, given, pathIn } from "./requests.ts";
import type { Stager } from "./stager.ts";

const CAPABILITIES = { stageUnstage: 1, volumeStats: 2, expandVolume: 3 };
const Unit = { bytes: 1, inodes: 2 };

/** A volume's device, and its filesystem unless it is used raw. */
async function useAt(
  stager: Stager,
  volumeId: string,
  path: string,
): Promise<{ device: MappedDevice; filesystem?: Mount }> {
  const [device, mount] = [await stager.deviceOf(volumeId), await mountAt(path)];
  if (device && mount?.source === device.path) return { device, filesystem: mount };
  const file = device && mount && (await stat(path));
  if (file?.isBlockDevice() && device && file.rdev === (await stat(device.path)).rdev) return { device };
  throw new ArchipelagoError("not-found", `${volumeId} is not at ${path}; stage and publish it first`);
}

async function publish(stager: Stager, request: NodePublishVolumeRequest): Promise<void> {
  const { volumeId } = request;
  const target = pathIn(request.targetPath, "target_path");
  const access = accessOf(request.volumeCapability);
  const staging = pathIn(request.stagingTargetPath, "staging_target_path");
  const readOnly = request.readonly || access.readOnly;
  const device = await stager.deviceOf(volumeId);
  const staged = await mountAt(staging);
  // Binding a bare directory would have the pod write to the node's own disk.
  if (!device || (access.mount && staged?.source !== device.path))
    throw new ArchipelagoError("busy", `${volumeId} is not staged at ${staging}; stage it first`);
  if (device.state === "failed")
    throw new ArchipelagoError(
      "busy",
      `${volumeId} has failed here (${device.problem}); stop all its pods on this node`,
    );

  const published = await mountAt(target);
  if (published) {
    const isSame = await useAt(stager, volumeId, target).then(Boolean, () => false);
    if (isSame && published.readOnly === (readOnly || (staged?.readOnly ?? false))) return;
    throw new ArchipelagoError("exists", `${target} is published differently; unpublish it first`);
  }
  await mkdir(access.mount ? target : dirname(target), { recursive: true });
  if (!access.mount) await writeFile(target, "", { flag: "a" });
  await bindMount(access.mount ? staging : device.path, target, readOnly);
}

async function unpublish(target: string): Promise<void> {
  await unmount(target);
  try {
    await ((await stat(target)).isDirectory() ? rmdir(target) : unlink(target));
  } catch (error) {
    if (errnoOf(error) !== "ENOENT") throw error;
  }
}

async function usageAt(stager: Stager, volumeId: string, path: string): Promise<VolumeUsage[]> {
  const { device, filesystem } = await useAt(stager, volumeId, path);
  if (!filesystem) return [{ unit: Unit.bytes, total: device.sizeBytes, available: 0, used: 0 }];
  const { bsize, blocks, bfree, bavail, files, ffree } = await statfs(path);
  return [
    { unit: Unit.bytes, total: blocks * bsize, available: bavail * bsize, used: (blocks - bfree) * bsize },
    { unit: Unit.inodes, total: files, available: ffree, used: files - ffree },
  ];
}

async function expand(stager: Stager, request: NodeExpandVolumeRequest): Promise<number> {
  const { volumeId, volumePath, stagingTargetPath, capacityRange } = request;
  const { filesystem } = await useAt(stager, volumeId, given(volumePath, "volume_path"));
  const { path: device, sizeBytes } = await stager.growDevice(volumeId);
  if (sizeBytes < (capacityRange?.requiredBytes ?? 0))
    throw new ArchipelagoError(
      "out-of-range",
      `${volumeId} has only ${sizeBytes} bytes here; expand it first, or stage it anew if it is read-only`,
    );
  // The pod's own mount may be read-only.
  if (filesystem) await grow(filesystem.type, device, stagingTargetPath || volumePath);
  return sizeBytes;
}

/** Returns the chore that gives up what this node had reserved before a reboot, and no longer uses. */
export function addNodeService(rpc: RpcServer, nodeId: string, stager: Stager): () => Promise<void> {
  const exclusion = new Exclusion();
  const change = async (volumeId: string, work: () => Promise<void>): Promise<object> => {
    await exclusion.run(given(volumeId, "volume_id"), work);
    return {};
  };
  const handlers: NodeServer = {
    nodeGetCapabilities: rpc.unary(() =>
      Promise.resolve({ capabilities: Object.values(CAPABILITIES).map((type) => ({ rpc: { type } })) }),
    ),
    nodeGetInfo: rpc.unary(() => Promise.resolve({ nodeId })),
    nodeStageVolume: rpc.unary(({ volumeId, stagingTargetPath, volumeCapability }) =>
      change(volumeId, () =>
        stager.stage(volumeId, pathIn(stagingTargetPath, "staging_target_path"), accessOf(volumeCapability)),
      ),
    ),
    nodeUnstageVolume: rpc.unary(({ volumeId, stagingTargetPath }) =>
      change(volumeId, () => stager.unstage(volumeId, pathIn(stagingTargetPath, "staging_target_path"))),
    ),
    nodePublishVolume: rpc.unary((request) => change(request.volumeId, () => publish(stager, request))),
    nodeUnpublishVolume: rpc.unary(({ volumeId, targetPath }) =>
      change(volumeId, () => unpublish(pathIn(targetPath, "target_path"))),
    ),
    nodeGetVolumeStats: rpc.unary(async ({ volumeId, volumePath }) => ({
      usage: await usageAt(stager, given(volumeId, "volume_id"), given(volumePath, "volume_path")),
    })),
    nodeExpandVolume: rpc.unary(async (request) => ({
      capacityBytes: await exclusion.run(given(request.volumeId, "volume_id"), () => expand(stager, request)),
    })),
  };
  rpc.addService(NodeService, handlers);

  return async () => {
    for (const volumeId of await stager.reservedVolumes()) {
      await exclusion.run(volumeId, async () => {
        if (!(await stager.deviceOf(volumeId))) await stager.release(volumeId);
      });
    }
  };
}
