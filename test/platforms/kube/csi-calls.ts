import { existsSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import {
  ControllerService,
  type VolumeCapability,
} from "../../../services/common/transport/generated/csi/csi.ts";
import { RpcClient } from "../../../services/common/transport/grpc/client.ts";
import { Scratch } from "../../support/scratch.ts";
import { apply, BUSYBOX_IMAGE, kubectl, onNode, pods, varLibOf } from "./cluster.ts";

// The provisioner and the resizer are not at hand, so these make the calls and the objects that they would.

export const DRIVER = "csi.archipelago.io";
export const Mode = { writer: 1, manyReaders: 3, manyWriters: 5 };

const links = new Scratch();

/** A short name for a socket, whose own path is past the kernel's limit. */
function linkTo(name: string, socket: string): string {
  if (!existsSync(socket)) throw new Error(`there is no socket at ${socket}`);
  rmSync(links.path(name), { force: true });
  symlinkSync(socket, links.path(name));
  return links.path(name);
}

export function nodeSocket(node: string): string {
  return linkTo(node, varLibOf(node, "kubelet", "plugins", DRIVER, "csi.sock"));
}

export async function controllerSocket(): Promise<string> {
  const [{ metadata, spec }] = await pods("csi-controller");
  const volumes = varLibOf(
    spec.nodeName,
    "kubelet",
    "pods",
    metadata.uid,
    "volumes",
    "kubernetes.io~empty-dir",
  );
  return linkTo("controller", join(volumes, "socket", "csi.sock"));
}

export const callAt = async (path: string, ...[method, request]: Parameters<RpcClient["unary"]>) => {
  const client = new RpcClient({ kind: "unix", path });
  return client.unary(method, request).finally(() => client.close());
};

/** A raw block device without `fsType`. */
export function capability(fsType?: string, mode = Mode.writer): VolumeCapability {
  return {
    accessMode: { mode },
    accessType: fsType
      ? { $case: "mount", value: { fsType, mountFlags: [] } }
      : { $case: "block", value: {} },
  };
}

export interface Wanted {
  readonly sizeBytes: number;
  readonly fsType?: string;
  readonly mode?: number;
  readonly from?: { readonly kind: "snapshot" | "volume"; readonly id: string };
  readonly parameters?: Record<string, string>;
}

export async function createVolume(
  name: string,
  { sizeBytes, fsType, mode, from, parameters = {} }: Wanted,
): Promise<string> {
  const { volume } = await callAt(await controllerSocket(), ControllerService.createVolume, {
    name,
    capacityRange: { requiredBytes: sizeBytes, limitBytes: 0 },
    volumeCapabilities: [capability(fsType, mode)],
    parameters,
    volumeContentSource: from && { type: { $case: from.kind, value: { id: from.id } } },
  });
  return volume.volumeId;
}

export async function deleteVolume(volumeId: string): Promise<void> {
  await callAt(await controllerSocket(), ControllerService.deleteVolume, { volumeId });
}

/** Makes the claim `name`, bound to the volume `pvc-NAME`. */
export async function provision(name: string, wanted: Wanted): Promise<void> {
  const volumeHandle = await createVolume(`pvc-${name}`, wanted);
  const shared = {
    accessModes: [wanted.mode === Mode.manyReaders ? "ReadOnlyMany" : "ReadWriteOnce"],
    storageClassName: "archipelago",
    volumeMode: wanted.fsType ? "Filesystem" : "Block",
  };
  const storage = String(wanted.sizeBytes);
  const volume = {
    ...shared,
    capacity: { storage },
    csi: { driver: DRIVER, volumeHandle, fsType: wanted.fsType },
  };
  const claim = { ...shared, volumeName: volumeHandle, resources: { requests: { storage } } };
  const items = [
    { apiVersion: "v1", kind: "PersistentVolume", metadata: { name: volumeHandle }, spec: volume },
    { apiVersion: "v1", kind: "PersistentVolumeClaim", metadata: { name }, spec: claim },
  ];
  await apply({ apiVersion: "v1", kind: "List", items });
}

/** Grows the volume and its PersistentVolume, and leaves the rest to the kubelet. */
export async function expand(name: string, sizeBytes: number): Promise<void> {
  const storage = String(sizeBytes);
  const patch = (object: string, change: object, ...flags: string[]) =>
    kubectl("patch", object, "--type=merge", "--patch", JSON.stringify(change), ...flags);
  await patch(`pvc/${name}`, { spec: { resources: { requests: { storage } } } });
  await callAt(await controllerSocket(), ControllerService.controllerExpandVolume, {
    volumeId: `pvc-${name}`,
    capacityRange: { requiredBytes: sizeBytes, limitBytes: 0 },
  });
  const status = {
    allocatedResources: { storage },
    allocatedResourceStatuses: { storage: "NodeResizePending" },
  };
  await patch(`pvc/${name}`, { status }, "--subresource=status");
  await patch(`pv/pvc-${name}`, { spec: { capacity: { storage } } });
}

/** Starts a pod that has each filesystem claim at /NAME, and each raw one at /dev/NAME. */
export async function startPod(
  name: string,
  node: string,
  claims: string[],
  rawClaims: string[] = [],
): Promise<void> {
  const container = {
    name: "shell",
    image: BUSYBOX_IMAGE,
    imagePullPolicy: "Never",
    volumeMounts: claims.map((claim) => ({ name: claim, mountPath: `/${claim}` })),
    volumeDevices: rawClaims.map((claim) => ({ name: claim, devicePath: `/dev/${claim}` })),
  };
  const volumes = [...claims, ...rawClaims].map((claim) => ({
    name: claim,
    persistentVolumeClaim: { claimName: claim },
  }));
  await apply({
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name, labels: { test: "claims" } },
    spec: { nodeName: node, terminationGracePeriodSeconds: 0, containers: [container], volumes },
  });
  await kubectl("wait", "--for=condition=Ready", `pod/${name}`, "--timeout=2m").catch(async (error) => {
    throw new Error(`${error}\n${await kubectl("describe", "pod", name)}`);
  });
}

export const inPod = (name: string, script: string) => kubectl("exec", name, "--", "sh", "-ec", script);

/** Gives the way to signal a component's container on a node, which needs no API server. */
export async function signallerOf(
  component: string,
  node: string,
): Promise<(signal: string) => Promise<string>> {
  const { metadata } = (await pods(component)).find(({ spec }) => spec.nodeName === node)!;
  const id = await kubectl(
    "get",
    "pod",
    metadata.name,
    "--output=jsonpath={.status.containerStatuses[0].containerID}",
  );
  return (signal) =>
    onNode(
      node,
      "ctr",
      "--namespace=k8s.io",
      "tasks",
      "kill",
      `--signal=${signal}`,
      id.replace("containerd://", ""),
    );
}
