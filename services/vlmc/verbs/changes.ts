import { Option } from "commander";
import type { EntryInfo } from "../../common/contracts/admin.ts";
import { ArchipelagoError, type ErrorCode, toArchipelagoError } from "../../common/contracts/errors.ts";
import { formatSize, parseSize } from "../../common/settings/size.ts";
import type { Outcome, Verb } from "./verb.ts";

const SIZE_HELP = "such as 512M, 10G or 1.5T; a bare number is MiB";

function created(entry: EntryInfo): Outcome {
  const origin = entry.origin && ` from ${entry.origin}`;
  return {
    json: entry,
    text: `Created ${entry.kind} ${entry.name} (${formatSize(entry.sizeBytes)})${origin}`,
  };
}

export const create: Verb<{ size?: number; snap?: string; fromObject?: string }> = {
  name: "create",
  operands: "<NAME>",
  description: "make an empty volume, or a clone of a snapshot or of an uploaded image",
  examples: ["disk --size 10G", "vm1 --snap golden", "vm2 --from-object demo/images/debian.raw"],
  addOptions: (command) =>
    command
      .option("--size <SIZE>", SIZE_HELP, parseSize)
      .option("--snap <SNAP>", "the snapshot to clone")
      .addOption(
        new Option(
          "--from-object <PATH>",
          "the gateway's ACCOUNT/CONTAINER/OBJECT to clone, a raw image",
        ).conflicts("snap"),
      ),
  async run({ admin, options: { size, snap, fromObject } }, name) {
    if (fromObject !== undefined) return created(await admin.createFromFile(name, fromObject, size));
    if (snap !== undefined) return created(await admin.clone(snap, name, size));
    if (size !== undefined) return created(await admin.create(name, size));
    throw new ArchipelagoError(
      "invalid",
      "a new volume needs a size; add --size 10G, or --snap SNAP to clone",
    );
  },
};

export const snapshot: Verb = {
  name: "snapshot",
  operands: "<VOLUME> <SNAP>",
  description: "keep a volume as it is now, even while it is in use",
  examples: ["disk golden"],
  run: async ({ admin }, volume, name) => created(await admin.snapshot(volume, name)),
};

export const clone: Verb<{ size?: number }> = {
  name: "clone",
  operands: "<SNAP> <NAME>",
  description: "make a volume that starts as a snapshot",
  examples: ["golden vm2"],
  addOptions: (command) => command.option("--size <SIZE>", "make it larger than the snapshot", parseSize),
  run: async ({ admin, options }, snap, name) => created(await admin.clone(snap, name, options.size)),
};

export const rollback: Verb = {
  name: "rollback",
  operands: "<VOLUME> <SNAP>",
  description: "return a volume to a snapshot, discarding later writes",
  examples: ["disk golden"],
  run: async ({ admin }, volume, snap) => ({
    json: await admin.rollback(volume, snap),
    text: `Rolled ${volume} back to ${snap}`,
  }),
};

export const resize: Verb<{ size: number; shrink?: boolean }> = {
  name: "resize",
  operands: "<NAME>",
  description: "change the size of a volume",
  examples: ["disk --size 20G", "disk --size 5G --shrink"],
  addOptions: (command) =>
    command
      .requiredOption("--size <SIZE>", SIZE_HELP, parseSize)
      .option("--shrink", "allow a smaller size, which destroys what lies past it"),
  run: async ({ admin, options: { size, shrink = false } }, name) => ({
    json: await admin.resize(name, size, shrink),
    text: `Resized ${name} to ${formatSize(size)}`,
  }),
};

export const rename: Verb = {
  name: "rename",
  operands: "<OLD> <NEW>",
  description: "rename a volume or snapshot",
  examples: ["vm1 web"],
  run: async ({ admin }, name, newName) => ({
    json: await admin.rename(name, newName),
    text: `Renamed ${name} to ${newName}`,
  }),
};

export const rm: Verb = {
  name: "rm",
  operands: "<NAME...>",
  description: "delete volumes and snapshots; their relatives are not affected",
  examples: ["web vm2"],
  async run({ admin }, ...names) {
    const removed: string[] = [];
    const failed: { name: string; code: ErrorCode; message: string }[] = [];
    for (const name of new Set(names)) {
      try {
        await admin.remove(name);
        removed.push(name);
      } catch (error) {
        const { code, message } = toArchipelagoError(error);
        // With no server, every further name would only wait to fail in the same way.
        if (code === "unavailable" && removed.length + failed.length === 0) throw error;
        failed.push({ name, code, message });
        process.stderr.write(`vlmc: cannot remove ${name}: ${message}\n`);
      }
    }
    const text = removed.map((name) => `Removed ${name}`).join("\n");
    return { json: { removed, failed }, text, failure: failed[0]?.code };
  },
};

export const acceptLoss: Verb = {
  name: "accept-loss",
  operands: "<NAME>",
  description: "use a volume again although it lost unflushed writes",
  examples: ["disk"],
  run: async ({ admin }, name) => ({
    json: await admin.acceptLoss(name),
    text: `${name} can be used; if it lost writes, check its filesystem as after a power cut`,
  }),
};
