import type { Admin, EntryInfo } from "../common/contracts/admin.ts";
import { ArchipelagoError, hasCode, toArchipelagoError } from "../common/contracts/errors.ts";
import type { Policy } from "../common/contracts/policy.ts";
import {
  type ControllerServer,
  ControllerService,
  type CreateSnapshotRequest,
  type CreateVolumeRequest,
  type Snapshot,
  type ValidateVolumeCapabilitiesRequest,
  type ValidateVolumeCapabilitiesResponse,
} from "../common/transport/generated/csi/csi.ts";
import type { RpcServer } from "../common/transport/grpc/server.ts";
import { cloneOf, existing, type FindAdmin, lookUp, removeCloningSnapshot, removeUnused } from "./entries.ts";
import { Exclusion } from "./exclusion.ts";
import { digestOf, isCloningName, readerPrefixOf, snapshotIdOf, volumeIdOf } from "./names.ts";
import { accessOf, fits, given, invalid, pageOf, sizeIn } from "./requests.ts";

const CAPABILITIES = {
  createDeleteVolume: 1,
  listVolumes: 3,
  createDeleteSnapshot: 5,
  listSnapshots: 6,
  cloneVolume: 7,
  expandVolume: 9,
};
const NOTE_PREFIX = "csi ";
/** The catalog forgets the name of a snapshot's volume when that is deleted, and CSI wants one. */
const DELETED_SOURCE = "(deleted)";

export interface ControllerParts {
  readonly findAdmin: FindAdmin;
  /** Reads `KEY=VALUE` words. */
  readonly parsePolicy: (words: readonly string[]) => Policy;
}

/** Without those that Kubernetes adds. */
function wordsOf(parameters: Readonly<Record<string, string>>): string[] {
  return Object.entries(parameters)
    .filter(([key]) => !key.startsWith("csi.storage.k8s.io/"))
    .map(([key, value]) => `${key}=${value}`)
    .sort();
}

async function createVolume(admin: Admin, request: CreateVolumeRequest, policy: Policy): Promise<EntryInfo> {
  const { capacityRange: range, volumeContentSource } = request;
  const id = volumeIdOf(request.name);
  const from = volumeContentSource && given(volumeContentSource.type, "the kind of the content source");
  // By this a repeat is told from another request for the same name, after the source or the policy has changed.
  const note =
    NOTE_PREFIX + digestOf(JSON.stringify([from?.$case, from?.value.id, wordsOf(request.parameters)]));
  const made = await lookUp(admin, id);
  if (made) {
    if (made.note !== note || !fits(made.sizeBytes, range))
      throw new ArchipelagoError(
        "exists",
        `${id} exists with another size, source or parameters; choose another name`,
      );
    if (from?.$case === "volume") await removeCloningSnapshot(admin, id);
    return made;
  }
  if (!from) return admin.create(id, sizeIn(range), { policy, note });
  const source = await existing(admin, given(from.value.id, "the id of the content source"), from.$case);
  return cloneOf(admin, source, id, sizeIn(range, source.sizeBytes), { policy, note });
}

async function deleteVolume(admin: Admin, id: string): Promise<void> {
  const entries = await admin.list();
  // What dead nodes have left goes first, since nothing would lead to it afterwards.
  const prefix = readerPrefixOf(id);
  for (const entry of entries.filter(({ name }) => name.startsWith(prefix))) await removeUnused(admin, entry);
  await removeCloningSnapshot(admin, id);
  const volume = entries.find(({ name, kind }) => name === id && kind === "volume");
  if (volume) await removeUnused(admin, volume);
}

async function validate(
  admin: Admin,
  { volumeId, volumeCapabilities }: ValidateVolumeCapabilitiesRequest,
): Promise<ValidateVolumeCapabilitiesResponse> {
  given(volumeCapabilities, "volume_capabilities");
  await existing(admin, given(volumeId, "volume_id"), "volume");
  try {
    volumeCapabilities.forEach(accessOf);
    return { confirmed: { volumeCapabilities }, message: "" };
  } catch (error) {
    if (!hasCode(error, "invalid")) throw error;
    return { confirmed: undefined, message: toArchipelagoError(error).message };
  }
}

function snapshotOf({ name, sizeBytes, origin, createdAt }: EntryInfo): Snapshot {
  const createdMs = Date.parse(createdAt);
  return {
    snapshotId: name,
    sizeBytes,
    sourceVolumeId: origin || DELETED_SOURCE,
    creationTime: { seconds: Math.floor(createdMs / 1000), nanos: (createdMs % 1000) * 1e6 },
    readyToUse: true,
  };
}

async function createSnapshot(admin: Admin, request: CreateSnapshotRequest): Promise<EntryInfo> {
  const volumeId = given(request.sourceVolumeId, "source_volume_id");
  const [word] = wordsOf(request.parameters);
  if (word !== undefined) throw invalid(`a snapshot class has no parameters; remove ${JSON.stringify(word)}`);
  const id = snapshotIdOf(request.name);
  const made = await lookUp(admin, id);
  if (!made) return admin.snapshot((await existing(admin, volumeId, "volume")).name, id);
  const isRepeat = made.origin === volumeId || (made.origin === "" && !(await lookUp(admin, volumeId)));
  if (made.kind === "snapshot" && isRepeat) return made;
  throw new ArchipelagoError("exists", `${id} exists, and is not of ${volumeId}; choose another name`);
}

export function addControllerService(rpc: RpcServer, { findAdmin, parsePolicy }: ControllerParts): void {
  const exclusion = new Exclusion();
  const change = <T>(id: string, work: (admin: Admin) => Promise<T>): Promise<T> =>
    exclusion.run(id, async () => work(await findAdmin()));
  const list = async (): Promise<EntryInfo[]> => (await findAdmin()).list();

  const handlers: ControllerServer = {
    controllerGetCapabilities: rpc.unary(() =>
      Promise.resolve({ capabilities: Object.values(CAPABILITIES).map((type) => ({ rpc: { type } })) }),
    ),
    createVolume: rpc.unary(async (request) => {
      const id = volumeIdOf(given(request.name, "name"));
      given(request.volumeCapabilities, "volume_capabilities").forEach(accessOf);
      const policy = parsePolicy(wordsOf(request.parameters));
      const { sizeBytes } = await change(id, (admin) => createVolume(admin, request, policy));
      return {
        volume: { volumeId: id, capacityBytes: sizeBytes, contentSource: request.volumeContentSource },
      };
    }),
    deleteVolume: rpc.unary(async ({ volumeId }) => {
      await change(given(volumeId, "volume_id"), (admin) => deleteVolume(admin, volumeId));
      return {};
    }),
    controllerExpandVolume: rpc.unary(async ({ volumeId, capacityRange }) =>
      change(given(volumeId, "volume_id"), async (admin) => {
        const range = given(capacityRange, "capacity_range");
        const { sizeBytes } = await existing(admin, volumeId, "volume");
        const isEnough = sizeBytes >= range.requiredBytes;
        const capacityBytes = isEnough
          ? sizeBytes
          : (await admin.resize(volumeId, sizeIn(range), false)).sizeBytes;
        return { capacityBytes, nodeExpansionRequired: true };
      }),
    ),
    validateVolumeCapabilities: rpc.unary(async (request) => validate(await findAdmin(), request)),
    listVolumes: rpc.unary(async (request) => {
      const { page, nextToken } = pageOf(
        (await list()).filter(({ note }) => note.startsWith(NOTE_PREFIX)),
        request,
      );
      const entries = page.map(({ name, sizeBytes }) => ({
        volume: { volumeId: name, capacityBytes: sizeBytes, contentSource: undefined },
      }));
      return { entries, nextToken };
    }),
    createSnapshot: rpc.unary(async (request) => {
      const id = snapshotIdOf(given(request.name, "name"));
      return { snapshot: snapshotOf(await change(id, (admin) => createSnapshot(admin, request))) };
    }),
    deleteSnapshot: rpc.unary(async ({ snapshotId }) =>
      change(given(snapshotId, "snapshot_id"), async (admin) => {
        const entry = await lookUp(admin, snapshotId);
        if (entry?.kind === "snapshot") await removeUnused(admin, entry);
        return {};
      }),
    ),
    listSnapshots: rpc.unary(async (request) => {
      const { snapshotId, sourceVolumeId } = request;
      const matches = (await list()).filter(
        ({ kind, name, origin }) =>
          kind === "snapshot" &&
          !isCloningName(name) &&
          (snapshotId || name) === name &&
          (sourceVolumeId || origin) === origin,
      );
      const { page, nextToken } = pageOf(matches, request);
      return { entries: page.map((entry) => ({ snapshot: snapshotOf(entry) })), nextToken };
    }),
  };
  rpc.addService(ControllerService, handlers);
}
